// `long_arg(n)` and its siblings. They are built in, so that a probe reads only the arguments that it names.
import { operation } from '../../../binary/ctypes/storage';
import { Build, Value } from '../../tree/ir';
import { raise } from './functions';
import { BuiltIn, Lowering, taking } from './scope';

/** The largest operand of `push arg`. */
const LAST_ARGUMENT = 255n;
/** A computed position is chosen among this many. A return probe must keep them all from the entry, so it has fewer. */
const MOST_COMPUTED = { atEntry: 32, elsewhere: 6 } as const;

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

function wordAt({ at }: Build, position: bigint | number): Value {
  return { kind: 'target', at, code: [operation('PushArg', position)], computed: [] };
}

function computedWord({ frame }: Lowering, build: Build, position: Value): Value {
  const { at } = build;
  const { location, isAtCall } = frame.place;
  frame.usesPlace = true;
  const most = isAtCall && location?.kind !== 'return' ? MOST_COMPUTED.atEntry : MOST_COMPUTED.elsewhere;
  const [wanted, word] = [build.local(), build.local()];
  const format = `argument %d cannot be read by a computed number, which must be from 1 to ${most} here`;
  const message: Value = { kind: 'print', at, givesString: true, format, delimiter: '', ending: '', args: [wanted] };
  let choice = build.evaluate(raise(build, message));
  for (let number = most; number >= 1; number--) {
    const isWanted = build.binary(wanted, '==', build.number(number));
    choice = build.when(isWanted, build.set(word, wordAt(build, number)), choice);
  }
  return build.sequence(build.all([build.set(wanted, position), choice]), word);
}

function reading(read: Reading): BuiltIn {
  return taking([1], (lowering, { args }, build) => {
    const position = lowering.value(args[0]);
    const is32Bit = lowering.frame.place.wordBits === 32;
    if (position.kind === 'number' && position.value >= 1n && position.value < LAST_ARGUMENT) {
      return read((after = 0) => wordAt(build, position.value + BigInt(after)), build, is32Bit);
    }
    const first = build.local();
    const word = (after = 0): Value => computedWord(lowering, build, build.binary(first, '+', build.number(after)));
    return build.sequence(build.set(first, position), read(word, build, is32Bit));
  });
}

const READINGS: readonly (readonly [string, Reading])[] = [
  ['ulong pointer', asUnsignedLong],
  ['long', asLong],
  ['int s32', asInt],
  ['uint u32', asUnsignedInt],
  ['longlong ulonglong s64 u64', as64Bits],
];

export const ARGUMENT_FUNCTIONS = READINGS.flatMap(([types, read]) =>
  types.split(' ').map((type) => [`${type}_arg`, reading(read)] as const),
);
