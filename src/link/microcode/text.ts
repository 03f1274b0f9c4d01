// Formats text into a string. record/conversions.ts does the same for what is printed.
import { MicroOp } from '../../model/plan/micro';
import { ByteString } from '../../model/program/data';
import { WORD } from '../../model/program/data-layout';
import { BINARY_SIZES, Conversion, ESCAPES, MAX_MEMORY_BYTES, baseOf } from '../../model/program/format';
import { Reg, Value } from './coder';
import { TOP, WRITTEN, Writer } from './library';
import { magnitude } from './statistics';
import { pushString } from './string-stack';
import { code } from './strings';

/** The room in which a conversion is built before padding. An escaped byte takes four, stored as a word. */
export const STAGE_SIZE = 4 * MAX_MEMORY_BYTES + WORD;
const MOST_DIGITS = 24;

/** A width or precision that is not given is -1. */
export interface Amounts {
  readonly width: Value;
  readonly precision: Value;
}

export function beginText(m: Writer): void {
  m.library.needBuffer(STAGE_SIZE);
  m.set(WRITTEN, m.library.formatted + WORD);
}

/** Pushes the text, up to its first NUL. */
export function endText(m: Writer): void {
  const start = m.library.formatted + WORD;
  const length = m.compute(MicroOp.Measure, start, m.let(WRITTEN, '-', start));
  pushString(m, () => {
    m.store([TOP], length);
    m.copy(m.let(TOP, '+', WORD), start, length);
  });
}

function cutToRoom(m: Writer, length: Reg): void {
  m.atMost(length, m.let(m.library.formatted + WORD + m.library.longest, '-', WRITTEN));
}

export function append(m: Writer, address: Value, count: Value): void {
  m.run('append', [address, count], (m, from, length) => {
    cutToRoom(m, length);
    m.copy(WRITTEN, from, length);
    m.add(WRITTEN, length);
  });
}

/** Appends `count` copies of the character; none if `count` is negative. */
export function fill(m: Writer, character: string, count: Value): void {
  m.run('fill', [code(character), count], (m, byte, length) => {
    cutToRoom(m, length);
    m.add(length, WRITTEN);
    m.while(WRITTEN, '<', length, () => {
      m.storeByte([WRITTEN], byte);
      m.add(WRITTEN, 1);
    });
  });
}

export function appendLiteral(m: Writer, text: ByteString): void {
  const cut = text.slice(0, m.library.longest);
  m.text(m.library.literal, cut);
  append(m, m.library.literal, cut.length);
}

function appendPadded(
  m: Writer,
  flags: string,
  padding: string,
  args: [from: Value, length: Value, width: Value],
): void {
  const left = flags.includes('-');
  m.run(`padded ${left} ${padding}`, args, (m, from, length, width) => {
    m.set(width, width, '-', length);
    if (!left) fill(m, padding, width);
    append(m, from, length);
    if (left) fill(m, padding, width);
  });
}

function storeDigit(m: Writer, at: Reg, digit: Reg, letter: string): void {
  m.when(digit, '>=', 10, () => m.add(digit, code(letter === 'X' ? 'A' : 'a') - 10 - code('0')));
  m.storeByte([at], m.let(digit, '+', code('0')));
}

/** Gives how many bytes the sign and the base's prefix take, at the start of the buffer. */
function stagePrefix(m: Writer, { letter, flags }: Conversion, value: Reg): Reg {
  const stage = (text: string, length: Reg): Reg => {
    m.text(m.library.buffer, text);
    return m.set(length, text.length);
  };
  if (letter !== 'd' && letter !== 'i') {
    const marked = flags.includes('#') || letter === 'p';
    return stage(marked ? { 8: '0', 10: '', 16: letter === 'X' ? '0X' : '0x' }[baseOf(letter)] : '', m.fresh());
  }
  const length = stage(['+', ' '].find((sign) => flags.includes(sign)) ?? '', m.fresh());
  m.when(value, '<', 0, () => {
    stage('-', length);
    m.set(value, magnitude(m, value));
  });
  return length;
}

export function appendNumber(m: Writer, conversion: Conversion, number: Value, amounts: Amounts): void {
  const { letter, flags } = conversion;
  m.run(`number ${letter}${flags}`, [number, amounts.width, amounts.precision], (m, value, width, precision) => {
    const end = m.library.buffer + WORD + MOST_DIGITS;
    const [prefix, first] = [stagePrefix(m, conversion, value), m.let(end)];
    const nextDigit = (): void => {
      const rest = m.let(value, '/', baseOf(letter));
      m.add(first, -1);
      storeDigit(m, first, m.let(rest, '*', -baseOf(letter), '+', value), letter);
      m.set(value, rest);
    };
    nextDigit();
    m.while(value, '!=', 0, nextDigit);
    const digits = m.let(end, '-', first);
    m.atLeast(precision, digits);
    m.set(width, width, '-', precision, '-', prefix);
    const padding = flags.includes('-') ? 'after' : flags.includes('0') ? 'zeros' : 'before';
    if (padding === 'before') fill(m, ' ', width);
    append(m, m.library.buffer, prefix);
    if (padding === 'zeros') fill(m, '0', width);
    fill(m, '0', m.let(precision, '-', digits));
    append(m, first, digits);
    if (padding === 'after') fill(m, ' ', width);
  });
}

/** Stores the byte at `at` as C would write it, and gives the address after that. */
function stageEscaped(m: Writer, address: Value, character: Reg): Reg {
  return m.get('escape', [address, character], (m, at, byte) => {
    for (const [plain, letter] of Object.entries(ESCAPES)) {
      m.when(byte, '==', code(plain), () => {
        m.text(at, `\\${letter}`);
        m.return(m.let(at, '+', 2));
      });
    }
    m.when(m.let(byte, '-', code(' ')), 'u<', code('~') - code(' ') + 1, () => {
      m.storeByte([at], byte);
      m.return(m.let(at, '+', 1));
    });
    m.storeByte([at], code('\\'));
    for (const digit of [1, 2, 3]) m.storeByte([at, digit], m.let(byte, '>>', 9 - 3 * digit, '&', 7, '+', code('0')));
    return m.let(at, '+', 4);
  });
}

/** For `s`, `m` and `M`, whose bytes are at the address. */
export function appendBytes(m: Writer, { letter, flags }: Conversion, address: Reg, length: Reg, width: Value): void {
  const { buffer } = m.library;
  if (letter === 'M' || (letter === 'm' && flags.includes('#'))) {
    const at = m.let(buffer);
    m.count(0, length, (index) => {
      const byte = m.loadByte([address, index]);
      if (letter === 'm') return void m.set(at, stageEscaped(m, at, byte));
      for (const shift of [4, 0]) {
        storeDigit(m, at, m.let(byte, '>>', shift, '&', 0xf), 'x');
        m.add(at, 1);
      }
    });
    appendPadded(m, flags, ' ', [buffer, m.let(at, '-', buffer), width]);
  } else {
    appendPadded(m, flags, ' ', [address, length, width]);
  }
  if (flags.includes('0')) fill(m, '\0', 1);
}

export function appendCharacter(m: Writer, { flags }: Conversion, value: Reg, width: Value): void {
  const { buffer } = m.library;
  m.storeByte([buffer], value);
  const length = flags.includes('#') ? m.let(stageEscaped(m, buffer, m.let(value, '&', 0xff)), '-', buffer) : 1;
  appendPadded(m, flags, ' ', [buffer, length, width]);
}

export function appendBinary(m: Writer, { flags }: Conversion, value: Reg, { width, precision }: Amounts): void {
  const [asked, size] = [m.let(precision), m.let(WORD)];
  m.when(asked, '<', 0, () => m.set(asked, width));
  for (const each of BINARY_SIZES) m.when(asked, '==', each, () => m.set(size, each));
  m.store([m.library.buffer], value);
  appendPadded(m, flags, '\0', [m.library.buffer, size, width]);
}
