// Floating-point numbers, which the machine holds as their bits. A double takes two words of 32 bits, the high one first.
import type { Operation } from './program';

export type FloatType = 'float' | 'double';

/** How a declared variable holds a floating-point value or key. */
export interface StoredFloat {
  readonly type: FloatType;
  /** It is in the form that SORTED_FORMS gives, and not its plain bits. */
  readonly isSorted: boolean;
}

/** With these bits of each negative number flipped, the words sort as signed integers in the order of the numbers. */
export const SORTED_FORMS = {
  float: { signBit: 31, flipped: ~(1n << 31n) },
  double: { signBit: 63, flipped: (1n << 63n) - 1n },
} as const;

/** The operands of `fp`. A PPDF stores the index, so new ones go at the end. */
export const FLOAT_OPERATIONS = [
  ...['add', 'sub', 'mul', 'div', 'rem', 'sqrt', 'neg'],
  ...['eq', 'ne', 'lt', 'le', 'gt', 'ge'],
  ...['int', 'round', 'from', 'widen', 'parse', 'narrow'],
] as const;
export type FloatOperation = (typeof FLOAT_OPERATIONS)[number];

export type NumberType = FloatType | 'integer';

const TWO: readonly NumberType[] = ['double', 'double'];
/** What each operation takes, the top first, and what it gives. */
const SIGNATURES: Readonly<Record<FloatOperation, readonly [readonly NumberType[], NumberType]>> = {
  add: [TWO, 'double'],
  sub: [TWO, 'double'],
  mul: [TWO, 'double'],
  div: [TWO, 'double'],
  rem: [TWO, 'double'],
  sqrt: [['double'], 'double'],
  neg: [['double'], 'double'],
  eq: [TWO, 'integer'],
  ne: [TWO, 'integer'],
  lt: [TWO, 'integer'],
  le: [TWO, 'integer'],
  gt: [TWO, 'integer'],
  ge: [TWO, 'integer'],
  int: [['double'], 'integer'],
  round: [['integer', 'double'], 'integer'],
  from: [['integer'], 'double'],
  widen: [['float'], 'double'],
  parse: [[], 'double'],
  narrow: [['double'], 'float'],
};

export function signatureOf(operand: bigint): { takes: readonly NumberType[]; gives: NumberType } {
  const [takes, gives] = SIGNATURES[FLOAT_OPERATIONS[Number(operand)]];
  return { takes, gives };
}

/** The ways in which `fp round` rounds, numbered as for SystemTap's `fp_to_long`. */
export const Rounding = { nearestEven: 0, towardZero: 1, down: 2, up: 3, nearestAway: 4, odd: 6 } as const;

/** The operand of `fp double` and `fp float` that names the result. Any other is the number of an argument. */
export const FLOAT_RESULT = 0;

export function fp(name: FloatOperation): Operation {
  return { op: 'Fp', operand: BigInt(FLOAT_OPERATIONS.indexOf(name)) };
}

const scratch = new DataView(new ArrayBuffer(8));

export function bitsOfDouble(value: number): bigint {
  scratch.setFloat64(0, value);
  return scratch.getBigInt64(0);
}

function doubleOfBits(bits: bigint): number {
  scratch.setBigInt64(0, bits);
  return scratch.getFloat64(0);
}

const QUIET_NAN = 0x7ff8n << 48n;
const SIGN = -1n << 63n;

/** The bits of the double that equals the float in the low 32 bits. */
export function widenedBits(bits: bigint): bigint {
  scratch.setUint32(0, Number(bits & 0x7fffffffn));
  const size = scratch.getFloat32(0);
  return (Number.isNaN(size) ? QUIET_NAN : bitsOfDouble(size)) | (bits & 0x80000000n ? SIGN : 0n);
}

/** The bits of the float that is nearest to the double. */
export function narrowedBits(bits: bigint): bigint {
  scratch.setFloat32(0, doubleOfBits(bits));
  return BigInt(scratch.getUint32(0));
}

/** The bits of a decimal number, `inf` or `nan`. Undefined if the text is none of them. */
export function parseDouble(text: string): bigint | undefined {
  const [, sign, size] = /^([-+]?)((?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|nan)$/.exec(text.toLowerCase()) ?? [];
  if (size === undefined) return undefined;
  const bits = size === 'nan' ? QUIET_NAN : bitsOfDouble(size === 'inf' ? Infinity : Number(size));
  return sign === '-' ? bits | SIGN : bits;
}

/** The shortest text of which `parseDouble` makes these bits, apart from the payload of a NaN. */
export function doubleText(bits: bigint): string {
  const size = doubleOfBits(bits & ~SIGN);
  return (bits & SIGN ? '-' : '') + (Number.isFinite(size) ? String(size) : Number.isNaN(size) ? 'nan' : 'inf');
}

/** The number's own bits. */
export function storedBits({ type, isSorted }: StoredFloat, word: bigint): bigint {
  const { signBit, flipped } = SORTED_FORMS[type];
  return isSorted && (word >> BigInt(signBit)) & 1n ? word ^ flipped : word;
}

/** As `doubleText`; a float gets no more digits than tell it from other floats. */
export function storedText(stored: StoredFloat, word: bigint): string {
  const bits = storedBits(stored, word);
  if (stored.type === 'double') return doubleText(bits);
  const exact = doubleOfBits(widenedBits(bits));
  const shortened = Array.from({ length: 9 }, (_, index) => Number(exact.toPrecision(index + 1)));
  const shortest = shortened.find((each) => Object.is(Math.fround(each), exact) && !Number.isNaN(each));
  return doubleText(shortest === undefined ? widenedBits(bits) : bitsOfDouble(shortest));
}

/** Whether a Fetch needs microcode, and so a program with a data area. */
export function computesFloats(fetch: readonly Operation[]): boolean {
  return fetch.some(({ op }) => op === 'Fp');
}
