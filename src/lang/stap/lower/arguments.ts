// `long_arg(n)`, `set_long_arg(n, value)` and their siblings. They are built in, so that a probe touches only the
// arguments that it names.
import { operation, pushRegister } from '../../../binary/ctypes/storage';
import { ARGUMENT_REGISTERS } from '../../../arch/x86/conventions';
import { errorAt } from '../../../model/program/diagnostic';
import { Action, Build, Value } from '../../tree/ir';
import { nodesIn } from '../syntax/tree';
import { libraryCall, raise } from './functions';
import { requireProgram } from './injection';
import { BuiltIn, Frame, Lowering, taking } from './scope';

/** The largest operand of `push arg`. */
const LAST_ARGUMENT = 255n;
/** A computed position is chosen among this many. A return probe must keep them all from the entry, so it has fewer. */
const MOST_COMPUTED = { atEntry: 32, elsewhere: 6 } as const;

/** Those of a 32-bit function that was compiled with `regparm(3)`. */
const REGPARM_REGISTERS = ['eax', 'edx', 'ecx'];

/** The `regparm` of each 32-bit handler that has called it. */
const regparms = new WeakMap<Frame, number>();

type Reading = (word: (after?: number) => Value, build: Build, is32Bit: boolean) => Value;

const signed32 = (build: Build, value: Value): Value =>
  build.binary(build.binary(value, '<<', build.number(32)), '>>', build.number(32));

const asUnsignedLong: Reading = (word) => word();
const asLong: Reading = (word, build, is32Bit) => (is32Bit ? signed32(build, word()) : word());
const asInt: Reading = (word, build) => signed32(build, word());
const asUnsignedInt: Reading = (word, build) => build.binary(word(), '&', build.number(0xffffffff));
/** In a 32-bit program it takes two positions. */
const as64Bits: Reading = (word, build, is32Bit) =>
  is32Bit ? build.binary(build.binary(word(1), '<<', build.number(32)), '|', word()) : word();

const isAtEntry = ({ place }: Frame): boolean => place.isAtCall === true && place.location.kind !== 'return';

function raiseWith(build: Build, format: string, number: Value): Action {
  const { at } = build;
  const message: Value = { kind: 'print', at, givesString: true, format, delimiter: '', ending: '', args: [number] };
  return build.evaluate(raise(build, message));
}

/** The registers that hold the first arguments of a program's function. */
function registersOf(frame: Frame, { at }: Build): readonly string[] {
  if (frame.place.wordBits === 64) return ARGUMENT_REGISTERS[64];
  const isRegparm = (node: object): boolean => 'args' in node && 'name' in node && node.name === 'regparm';
  if (frame.routine && [...nodesIn(frame.compilation.names.main.script.probes)].some(isRegparm))
    throw errorAt(
      at,
      "a function cannot know its caller's regparm",
      'read the argument in the handler, and pass it on',
    );
  return REGPARM_REGISTERS.slice(0, regparms.get(frame) ?? 0);
}

function wordAt(frame: Frame, build: Build, position: number): Value {
  const registers = frame.place.wordBits === 32 ? registersOf(frame, build) : [];
  const register = registers.at(position - 1);
  const fetch = register ? pushRegister(register) : operation('PushArg', position - registers.length);
  return { kind: 'target', at: build.at, code: [fetch], computed: [] };
}

function computedWord({ frame }: Lowering, build: Build, position: Value): Value {
  frame.usesPlace = true;
  const most = isAtEntry(frame) ? MOST_COMPUTED.atEntry : MOST_COMPUTED.elsewhere;
  const [wanted, word] = [build.local(), build.local()];
  const format = `argument %d cannot be read by a computed number, which must be from 1 to ${most} here`;
  let choice = raiseWith(build, format, wanted);
  for (let number = most; number >= 1; number--) {
    const isWanted = build.binary(wanted, '==', build.number(number));
    choice = build.when(isWanted, build.set(word, wordAt(frame, build, number)), choice);
  }
  return build.sequence(build.all([build.set(wanted, position), choice]), word);
}

function reading(read: Reading): BuiltIn {
  return taking([1], (lowering, { args }, build) => {
    const position = lowering.value(args[0]);
    const is32Bit = lowering.frame.place.wordBits === 32;
    if (position.kind === 'number' && position.value >= 1n && position.value < LAST_ARGUMENT) {
      return read((after = 0) => wordAt(lowering.frame, build, Number(position.value) + after), build, is32Bit);
    }
    const first = build.local();
    const word = (after = 0): Value => computedWord(lowering, build, build.binary(first, '+', build.number(after)));
    return build.sequence(build.set(first, position), read(word, build, is32Bit));
  });
}

/** Stores one word at a function's entry, where the arguments on the stack follow the return address. */
function storeWord(frame: Frame, build: Build, position: Value, word: Value): Action {
  const { at } = build;
  const registers = registersOf(frame, build);
  const is32Bit = frame.place.wordBits === 32;
  const stack: Value = { kind: 'target', at, code: [pushRegister(is32Bit ? 'esp' : 'rsp')], computed: [] };
  const slot = build.binary(position, '-', build.number(registers.length));
  const address = build.binary(stack, '+', build.binary(slot, '*', build.number(is32Bit ? 4 : 8)));
  const onStack = build.evaluate(
    build.instruction(is32Bit ? 'PopMem32' : 'PopMem64', undefined, [address, 'number'], [word, 'number']),
  );
  const inRegisters = registers.map((name): Action => {
    const code = [{ op: 'computed', number: 0 } as const, operation('PopR', pushRegister(name).operand)];
    return build.evaluate({ kind: 'target', at, code, computed: [word], writes: true });
  });
  if (position.kind === 'number') return inRegisters.at(Number(position.value) - 1) ?? onStack;
  return inRegisters.reduce(
    (otherwise, store, index) => build.when(build.binary(position, '==', build.number(index + 1)), store, otherwise),
    onStack,
  );
}

/** The value is stored as the function of the same type would read it back. */
function writing(read: Reading): BuiltIn {
  return taking([2], (lowering, call, build) => {
    const { frame } = lowering;
    requireProgram(lowering, call);
    frame.usesPlace = true;
    if (!isAtEntry(frame) || frame.place.go) {
      const cause = `${call.name} needs the entry of a function that follows the C calling convention`;
      throw errorAt(call.at, cause, 'assign to the $variable');
    }
    const is32Bit = frame.place.wordBits === 32;
    const [given, first, value] = [lowering.value(call.args[0]), build.local(), build.local()];
    const [lowest, highest] = [build.number(1), build.number(LAST_ARGUMENT)];
    const isOutside = build.binary(build.binary(first, '<', lowest), '||', build.binary(first, '>', highest));
    const words =
      read === as64Bits && is32Bit
        ? [value, build.binary(value, '>>', build.number(32))]
        : [read(() => value, build, is32Bit)];
    const positionOf = (after: number): Value =>
      given.kind === 'number'
        ? build.number(given.value + BigInt(after))
        : build.binary(first, '+', build.number(after));
    const steps = [
      build.set(first, given),
      build.set(value, lowering.value(call.args[1])),
      build.when(isOutside, raiseWith(build, `there is no argument %d: they count from 1 to ${LAST_ARGUMENT}`, first)),
      ...words.map((word, after) => storeWord(frame, build, positionOf(after), word)),
    ];
    return build.sequence(build.all(steps), build.number(0));
  });
}

/** It holds for the rest of its handler. Compilers ignore the attribute in 64-bit code, and so does this. */
const regparm: BuiltIn = taking([1], ({ frame }, call, build) => {
  const [count] = call.args;
  const is32Bit = frame.place.wordBits === 32;
  const most = (is32Bit ? REGPARM_REGISTERS : ARGUMENT_REGISTERS[64]).length;
  if (count.kind !== 'number' || count.value < 0n || count.value > most)
    throw errorAt(count.at, `regparm takes a constant from 0 to ${most} here`);
  if (!is32Bit) return build.number(0);
  const statements = frame.probeBody?.kind === 'block' ? frame.probeBody.body : [];
  const isUnconditional = statements.some((each) => each.kind === 'expression' && each.expression === call);
  if (count.value > 0n && (!isUnconditional || !isAtEntry(frame)))
    throw errorAt(call.at, "regparm must be a statement of the handler itself, at a function's entry");
  regparms.set(frame, Number(count.value));
  return build.number(0);
});

/** Whether the thread runs a 32-bit program. In the kernel that is known only at the hit. */
const is32BitThread: BuiltIn = taking([0], (lowering, { at }, build) => {
  const { module, wordBits } = lowering.frame.place;
  if (module.type === 'user' || module.type === 'host') return build.number(wordBits === 32 ? 1 : 0);
  return libraryCall(lowering, at, '_is_32bit_task', []);
});

const READINGS: readonly (readonly [string, Reading])[] = [
  ['ulong pointer', asUnsignedLong],
  ['long', asLong],
  ['int s32', asInt],
  ['uint u32', asUnsignedInt],
  ['longlong ulonglong s64 u64', as64Bits],
];

export const ARGUMENT_FUNCTIONS: readonly (readonly [string, BuiltIn])[] = [
  ...READINGS.flatMap(([types, read]) =>
    types
      .split(' ')
      .flatMap((type) => [[`${type}_arg`, reading(read)] as const, [`set_${type}_arg`, writing(read)] as const]),
  ),
  ['regparm', regparm],
  ['_is_32bit_thread', is32BitThread],
];
