// `%f`, `%e` and `%g` as C's printf has them. microcode/float-text.ts does the same for `sprint`.
//
// JavaScript's `toFixed` and its kin cannot serve: they round a tie away from zero, and give at most 100 digits.
import { DEFAULT_PRECISION, FloatLetter } from '../../model/program/format';

interface FloatConversion {
  readonly letter: FloatLetter;
  readonly flags: string;
  readonly width?: number;
  readonly precision?: number;
}

/** The number 0.DIGITS times ten to the power `point`. There is no zero at either end of the digits. */
interface Decimal {
  readonly digits: string;
  readonly point: number;
}

const ZERO: Decimal = { digits: '', point: 1 };
const FRACTION_BITS = 52n;
const INFINITY = 0x7ffn << FRACTION_BITS;

function decimalOf(whole: bigint, places: number): Decimal {
  const text = String(whole);
  let end = text.length;
  while (text[end - 1] === '0') end--;
  return whole === 0n ? ZERO : { digits: text.slice(0, end), point: text.length - places };
}

function exactly(magnitude: bigint): Decimal {
  const field = Math.max(Number(magnitude >> FRACTION_BITS), 1);
  const significand = magnitude - (BigInt(field - 1) << FRACTION_BITS);
  const exponent = field - 1075;
  if (exponent >= 0) return decimalOf(significand << BigInt(exponent), 0);
  return decimalOf(significand * 5n ** BigInt(-exponent), -exponent);
}

/** Rounds to `count` digits, and a tie to even. */
function rounded(exact: Decimal, count: number): Decimal {
  const { digits, point } = exact;
  if (count >= digits.length) return exact;
  if (count < 0) return ZERO;
  const [kept, rest] = [BigInt(digits.slice(0, count)), digits.slice(count)];
  return decimalOf(rest > '5' || (rest === '5' && kept % 2n === 1n) ? kept + 1n : kept, count - point);
}

function positional({ digits, point }: Decimal, places: number, keepsPoint: boolean): string {
  const zeros = Math.max(1 - point, 0);
  const all = ('0'.repeat(zeros) + digits).padEnd(zeros + point + places, '0');
  return `${all.slice(0, zeros + point)}${places > 0 || keepsPoint ? '.' : ''}${all.slice(zeros + point)}`;
}

function finiteText({ letter, flags, precision = DEFAULT_PRECISION }: FloatConversion, exact: Decimal): string {
  const [style, keepsPoint] = [letter.toLowerCase(), flags.includes('#')];
  if (style === 'f') return positional(rounded(exact, exact.point + precision), precision, keepsPoint);
  const count = style === 'e' ? precision + 1 : Math.max(precision, 1);
  const { digits, point } = rounded(exact, count);
  const shown = style === 'e' || keepsPoint ? count : digits.length;
  const power = point - 1;
  if (style === 'g' && power >= -4 && power < count)
    return positional({ digits, point }, Math.max(shown - point, 0), keepsPoint);
  const suffix = `e${power < 0 ? '-' : '+'}${String(Math.abs(power)).padStart(2, '0')}`;
  return positional({ digits, point: 1 }, shown - 1, keepsPoint) + suffix;
}

/** `bits` are those of a double. */
export function floatText(conversion: FloatConversion, bits: bigint): string {
  const { letter, flags, width = 0 } = conversion;
  const magnitude = BigInt.asUintN(63, bits);
  const sign = BigInt.asIntN(64, bits) < 0n ? '-' : (['+', ' '].find((each) => flags.includes(each)) ?? '');
  const isFinite = magnitude < INFINITY;
  const lower = isFinite ? finiteText(conversion, exactly(magnitude)) : magnitude === INFINITY ? 'inf' : 'nan';
  const text = letter === letter.toLowerCase() ? lower : lower.toUpperCase();
  if (flags.includes('-')) return (sign + text).padEnd(width);
  return (sign + text.padStart(isFinite && flags.includes('0') ? width - sign.length : 0, '0')).padStart(width);
}
