// `%f`, `%e` and `%g` for `sprint`, from a double's exact decimal digits. record/float-text.ts does it for `print`.
import { WORD } from '../../model/program/data-layout';
import { Conversion, DEFAULT_PRECISION } from '../../model/program/format';
import { Reg, Value } from './coder';
import { infinity, magnitudeOf, multiplyLong, unpack } from './doubles';
import { Writer } from './library';
import { code } from './strings';
import { Amounts, append, fill } from './text';

const GROUP_DIGITS = 9;
/** A double has at most 767 significant digits. */
const MOST_GROUPS = 88;
const [ZERO, FIVE, NINE] = ['0', '5', '9'].map(code);

/** The number 0.DIGITS times ten to the power `point`. The digits are text, and a zero precedes them. */
interface Decimal {
  readonly first: Reg;
  readonly count: Reg;
  readonly point: Reg;
}

/** The buffer has a word for the exponent's text, then the digits in groups, and then as text. */
function stageOf({ library: { buffer } }: Writer): { suffix: number; groups: number; textEnd: number } {
  const groups = buffer + WORD;
  return { suffix: buffer, groups, textEnd: groups + WORD + MOST_GROUPS * (WORD + GROUP_DIGITS) };
}

function dropLast(m: Writer, { first, count }: Decimal, digit: number): void {
  m.while(count, '>=', 1, (done) => {
    m.jumpIf(m.loadByte([first, count, -1]), '!=', digit, done);
    m.add(count, -1);
  });
}

/** A negative power of two is a power of five with the point moved. */
function expand(m: Writer, magnitude: Reg): Decimal {
  const { groups, textEnd } = stageOf(m);
  const { significand, exponent } = unpack(m, magnitude);
  const [base, left, point] = [m.let(2), m.let(exponent), m.let(0)];
  m.when(exponent, '<', 0, () => {
    m.set(base, 5);
    m.set(left, 0, '-', exponent);
    m.set(point, exponent);
  });
  m.when(significand, '==', 0, () => {
    m.set(left, 0);
    m.set(point, 1);
  });
  const [end, factor] = [m.let(groups), m.let(1)];
  m.while(left, '>=', 0, () => {
    m.set(end, multiplyLong(m, 10n ** BigInt(GROUP_DIGITS), [groups, end, factor, significand]));
    m.set(significand, 0);
    m.when(left, '==', 0, () => m.set(left, -1));
    m.set(factor, 1);
    m.while(left, '>=', 1, (done) => {
      m.jumpIf(factor, '>=', 1 << 30, done);
      m.set(factor, factor, '*', base);
      m.add(left, -1);
    });
  });
  const first = m.let(textEnd);
  m.count(
    groups,
    end,
    (at) => {
      const group = m.load([at]);
      m.count(0, GROUP_DIGITS, () => {
        const rest = m.let(group, '/', 10);
        m.add(first, -1);
        m.storeByte([first], m.let(rest, '*', -10, '+', group, '+', ZERO));
        m.set(group, rest);
      });
    },
    WORD,
  );
  m.storeByte([first, -1], ZERO);
  m.while(first, '<', textEnd, (done) => {
    m.jumpIf(m.loadByte([first]), '!=', ZERO, done);
    m.add(first, 1);
  });
  const decimal = { first, count: m.let(textEnd, '-', first), point };
  m.add(point, decimal.count);
  dropLast(m, decimal, ZERO);
  return decimal;
}

/** Rounds to `kept` digits, and a tie to even. */
function round(m: Writer, decimal: Decimal, kept: Reg): void {
  const { first, count, point } = decimal;
  m.when(
    kept,
    '<',
    0,
    () => m.set(count, 0),
    () =>
      m.when(kept, '<', count, () => {
        const isOverTie = m.let(kept, '+', 1, '<', count, '|', m.loadByte([first, kept, -1]), '&', 1);
        const next = m.let(m.loadByte([first, kept]), '+', isOverTie);
        m.set(count, kept);
        m.when(FIVE, '<', next, () => {
          dropLast(m, decimal, NINE);
          m.when(count, '==', 0, () => {
            for (const [register, amount] of [
              [first, -1],
              [count, 1],
              [point, 1],
            ] as const)
              m.add(register, amount);
          });
          m.storeByte([first, count, -1], m.let(m.loadByte([first, count, -1]), '+', 1));
        });
        dropLast(m, decimal, ZERO);
      }),
  );
}

/** Appends the digits from the index `start` up to `stop`. Those outside the number's own are zeros. */
function appendDigits(m: Writer, decimal: Decimal, start: Value, stop: Value): void {
  m.run('digits', [decimal.first, decimal.count, start, stop], (m, first, count, from, to) => {
    const [low, high] = [m.let(from), m.let(to)];
    m.atLeast(low, 0);
    m.atMost(low, to);
    m.atMost(high, count);
    m.atLeast(high, low);
    fill(m, '0', m.let(low, '-', from));
    m.when(low, '<', high, () => append(m, m.let(first, '+', low), m.let(high, '-', low)));
    fill(m, '0', m.let(to, '-', high));
  });
}

/** Writes the like of `e+05` in the buffer, and gives its length. */
function stageExponent(m: Writer, letter: string, exponent: Reg): Reg {
  const { suffix } = stageOf(m);
  const size = m.let(exponent);
  m.text(suffix, `${letter}+`);
  m.when(size, '<', 0, () => {
    m.storeByte([suffix + 1], code('-'));
    m.set(size, 0, '-', size);
  });
  const length = m.let(99, '<', size, '+', 4);
  m.count(2, length, (index) => {
    const rest = m.let(size, '/', 10);
    m.storeByte([m.let(length, '-', index), suffix + 1], m.let(rest, '*', -10, '+', size, '+', ZERO));
    m.set(size, rest);
  });
  return length;
}

/** Appends the sign and the padding around what `body` appends, which is `length` bytes. */
function appendSigned(
  m: Writer,
  flags: string,
  { bits, width, length }: { bits: Reg; width: Reg; length: Value },
  body: () => void,
): void {
  const plus = ['+', ' '].find((sign) => flags.includes(sign));
  const isNegative = m.let(bits, '>>', 63);
  const room = m.let(width, '-', length, '-', plus ? 1 : isNegative);
  const padding = flags.includes('-') ? 'after' : flags.includes('0') ? 'zeros' : 'before';
  if (padding === 'before') fill(m, ' ', room);
  fill(m, '-', isNegative);
  if (plus) fill(m, plus, m.let(isNegative, '^', 1));
  if (padding === 'zeros') fill(m, '0', room);
  body();
  if (padding === 'after') fill(m, ' ', room);
}

/** Rounds the digits, and gives how many go before the point and after it, and the length of the staged exponent. */
function layOut(
  m: Writer,
  { letter, flags }: Conversion,
  decimal: Decimal,
  precision: Reg,
): Record<'whole' | 'places' | 'suffix', Reg> {
  const style = letter.toLowerCase();
  const kept = m.let(precision, '+', style === 'f' ? decimal.point : Number(style === 'e'));
  if (style === 'g') m.atLeast(kept, 1);
  round(m, decimal, kept);
  const [whole, suffix] = [m.let(decimal.point), m.let(0)];
  const useExponent = (): void => {
    m.set(suffix, stageExponent(m, letter === style ? 'e' : 'E', m.let(whole, '-', 1)));
    m.set(whole, 1);
  };
  if (style === 'e') useExponent();
  if (style !== 'g') return { whole, places: precision, suffix };
  m.when(m.let(whole, '+', 3), 'u>=', m.let(kept, '+', 4), useExponent);
  const places = m.let(flags.includes('#') ? kept : decimal.count, '-', whole);
  m.atLeast(places, 0);
  return { whole, places, suffix };
}

export function appendFloat(m: Writer, conversion: Conversion, double: Reg, amounts: Amounts): void {
  const { letter, flags } = conversion;
  const cased = (text: string): string => (letter === letter.toLowerCase() ? text : text.toUpperCase());
  m.run(`float ${letter}${flags}`, [double, amounts.width, amounts.precision], (m, bits, width, precision) => {
    const staged = stageOf(m).suffix;
    const magnitude = magnitudeOf(m, bits);
    m.when(magnitude, '>=', infinity(m), () => {
      m.when(
        magnitude,
        '==',
        infinity(m),
        () => m.text(staged, cased('inf')),
        () => m.text(staged, cased('nan')),
      );
      appendSigned(m, flags.replaceAll('0', ''), { bits, width, length: 3 }, () => append(m, staged, 3));
      m.return();
    });
    m.when(precision, '<', 0, () => m.set(precision, DEFAULT_PRECISION));
    const decimal = expand(m, magnitude);
    const { whole, places, suffix } = layOut(m, conversion, decimal, precision);
    const start = m.let(whole, '-', 1);
    m.atMost(start, 0);
    const points = flags.includes('#') ? 1 : m.let(0, '<', places);
    const length = m.let(whole, '-', start, '+', points, '+', places, '+', suffix);
    appendSigned(m, flags, { bits, width, length }, () => {
      appendDigits(m, decimal, start, whole);
      fill(m, '.', points);
      appendDigits(m, decimal, whole, m.let(whole, '+', places));
      append(m, staged, suffix);
    });
  });
}
