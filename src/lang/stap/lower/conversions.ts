// The operators that read a value as some type, which `perf probe`'s types and registers become.
import { registerNamed } from '../../../arch/x86/registers';
import { operation, pushRegister } from '../../../binary/ctypes/storage';
import { errorAt } from '../../../model/program/diagnostic';
import { UNKNOWN } from '../../../model/program/display';
import { Action, Build, Storage, TypeCell, Value } from '../../tree/ir';
import { NUMBERED_ARGUMENT } from '../places';
import { Expression } from '../syntax/tree';
import { raise } from './functions';
import { BuiltIn, Lowering, taking } from './scope';
import { isTargetAccess, markedIfFull, targetValue } from './target';

const ANY_LENGTH = 0x7fffffff;
const LAST_ARGUMENT = 254n;

/** Types are inferred later, so this knows only of the strings that are declared as such. */
function isString(value: Value): boolean {
  if (value.kind === 'choice') return isString(value.whenTrue) || isString(value.whenFalse);
  if (value.kind === 'sequence') return isString(value.value);
  if (value.kind === 'local') return value.local.cell.type === 'string';
  if (value.kind === 'call') return value.routine.result.type === 'string';
  if (value.kind === 'raw') return value.gives === 'string';
  return value.kind === 'string' || ('givesString' in value && value.givesString === true);
}

const stringLocal = (build: Build): Storage => build.local({ name: '', cell: new TypeCell('string') });

function markedIfCut(build: Build, value: Value): Value {
  const text = stringLocal(build);
  return build.sequence(build.block(build.set(text, value), markedIfFull(build, text)), text);
}

/** The length of an array, which need not end with a NUL. Older C declares 0 or 1 elements to mean any number. */
function lengthOf(lowering: Lowering, operand: Expression, build: Build): Value {
  const length = isTargetAccess(operand, lowering) ? targetValue(lowering, operand, false, 'length') : undefined;
  if (!length || length.kind === 'fault') return build.number(ANY_LENGTH);
  const condition = build.binary(length, '>', build.number(1));
  return { kind: 'choice', at: build.at, condition, whenTrue: length, whenFalse: build.number(ANY_LENGTH) };
}

function cString(lowering: Lowering, operand: Expression, build: Build): Value {
  const value = isTargetAccess(operand, lowering)
    ? targetValue(lowering, operand, false, 'stringIfText')
    : lowering.value(operand);
  if (value.kind === 'fault' || isString(value)) return value;
  const length = lengthOf(lowering, operand, build);
  return markedIfCut(build, build.instruction('StrRead', 'string', [value, 'number'], [length, 'number']));
}

/** A structure's text would show each member as unknown, so its first byte is read to raise the fault. */
function touchStructure(lowering: Lowering, access: Expression, build: Build): Action[] {
  const value = targetValue(lowering, access);
  const address = value.kind === 'fault' ? targetValue(lowering, access, true) : value;
  if (address.kind !== 'target' || !address.pointsTo) return [];
  const code = [{ op: 'PushMem8', operand: 0n } as const];
  return [
    build.evaluate({
      kind: 'raw',
      at: build.at,
      code,
      args: [address],
      takes: ['number'],
      gives: 'number',
      isPure: false,
    }),
  ];
}

function quotedTarget(lowering: Lowering, access: Expression, build: Build): Value {
  const text = stringLocal(build);
  const isUnreadable = build.binary(text, '==', build.string(UNKNOWN));
  const failure = build.evaluate(raise(build, build.string('the value cannot be read')));
  const shown = targetValue(lowering, access, false, 'full');
  const steps = [build.set(text, shown), build.when(isUnreadable, failure)];
  const touch = touchStructure(lowering, access, build);
  const first = build.instruction('StrAt', 'number', [text, 'string'], [build.number(0), 'number']);
  const hasMembers = build.binary(first, '==', build.number('{'.charCodeAt(0)));
  return build.sequence(build.all([...steps, ...touch.map((each) => build.when(hasMembers, each))]), text);
}

const quoted: BuiltIn = (lowering, { args: [operand], at }, build) => {
  if (isTargetAccess(operand, lowering)) return quotedTarget(lowering, operand, build);
  const value = lowering.value(operand);
  if (!isString(value)) return { kind: 'print', at, givesString: true, delimiter: '', ending: '', args: [value] };
  // A string of the target is quoted as it is read, which saves two copies.
  const isOwnText = value.kind === 'target' && operand.kind === 'call' && operand.name === '@c_string';
  if (isOwnText && isTargetAccess(operand.args[0], lowering)) return quotedTarget(lowering, operand.args[0], build);
  const quote = build.string('"');
  return markedIfCut(build, build.binary(build.binary(quote, '.', value), '.', quote));
};

function integer(signed: boolean): BuiltIn {
  return taking([1, 2], (lowering, { name, args, at }) => {
    const [operand, size] = [args[0], args.at(1)];
    if (size && (size.kind !== 'number' || size.value < 1n || size.value > 64n))
      throw errorAt(size.at, `${name} takes a number of bits from 1 to 64`);
    const bits = size && Number(size.value);
    if (isTargetAccess(operand, lowering)) return targetValue(lowering, operand, false, { signed, bits });
    const code = bits === undefined || bits === 64 ? [] : [operation(signed ? 'PblN' : 'PzlN', bits)];
    const given = { args: [lowering.value(operand)], takes: ['number'], argumentUses: ['integer'] } as const;
    return { kind: 'raw', at, code, ...given, gives: 'number', isPure: true };
  });
}

/** `@register("rdi")` costs no search, as `register` does. A 32-bit program has the low half. */
const register: BuiltIn = ({ frame }, { args: [name], at }) => {
  const named = name.kind === 'string' ? registerNamed(name.value) : undefined;
  if (!named || named.kind === 'float' || named.kind === 'privileged')
    throw errorAt(name.at, '@register takes the name of a general or a segment register, such as "rdi"');
  const is32Bit = frame.place.wordBits === 32;
  const own = is32Bit && named.only64 ? named.name.replace(/^r(?!\d)/, 'e') : named.name;
  if (is32Bit && registerNamed(own)?.only64) throw errorAt(at, `a 32-bit program has no register ${own}`);
  return { kind: 'target', at, code: [pushRegister(own)], computed: [] };
};

/** `@argument(1)`: a USDT probe's `$arg1`, or the first integer argument, even of an inlined copy or at a line. */
const argument: BuiltIn = (lowering, call) => {
  const {
    args: [position],
    at,
  } = call;
  if (position.kind !== 'number' || position.value < 1n || position.value > LAST_ARGUMENT)
    throw errorAt(position.at, `arguments count from 1 to ${LAST_ARGUMENT}`);
  const { kind } = lowering.frame.place.location;
  if (kind === 'usdt') return lowering.value({ kind: 'target', at, name: `$arg${position.value}` });
  if (kind !== 'instruction' && kind !== 'return') return lowering.value({ ...call, name: 'long_arg' });
  return lowering.value({ kind: 'target', at, name: `$${NUMBERED_ARGUMENT}${position.value}` });
};

export const CONVERSIONS: readonly (readonly [string, BuiltIn])[] = [
  ['@c_string', taking([1], (lowering, { args }, build) => cString(lowering, args[0], build))],
  ['@quoted', taking([1], quoted)],
  ['@signed', integer(true)],
  ['@unsigned', integer(false)],
  ['@argument', taking([1], argument)],
  ['@register', taking([1], register)],
];
