// What each conversion of a format makes of its value. microcode/text.ts does the same for `sprint`.
import { textOf } from '../../support/base/text';
import { ByteString } from '../../model/program/data';
import { widenedBits } from '../../model/program/floats';
import { BINARY_SIZES, Conversion, ESCAPES, baseOf, isFloatLetter } from '../../model/program/format';
import { floatText } from './float-text';

/** A conversion with its `*`s filled in. */
interface FilledConversion extends Pick<Conversion, 'letter' | 'flags' | 'isSingle'> {
  readonly width?: number;
  readonly precision?: number;
}

function padded({ flags, width = 0 }: FilledConversion, text: ByteString, padding = ' '): ByteString {
  return flags.includes('-') ? text.padEnd(width, padding) : text.padStart(width, padding);
}

function escaped(text: ByteString): ByteString {
  return text.replace(
    /[^ -~]|['\\]/g,
    (each) => `\\${ESCAPES[each] ?? each.charCodeAt(0).toString(8).padStart(3, '0')}`,
  );
}

function integer(conversion: FilledConversion, value: bigint): ByteString {
  const { letter, flags, width = 0, precision = 0 } = conversion;
  const isSigned = letter === 'd' || letter === 'i';
  const size = !isSigned ? BigInt.asUintN(64, value) : value < 0n ? -value : value;
  const sign = value < 0n ? '-' : (['+', ' '].find((each) => flags.includes(each)) ?? '');
  const mark = flags.includes('#') || letter === 'p' ? { 8: '0', 10: '', 16: '0x' }[baseOf(letter)] : '';
  const prefix = isSigned ? sign : mark;
  const zeros = flags.includes('0') && !flags.includes('-') ? width - prefix.length : 0;
  const text = prefix + size.toString(baseOf(letter)).padStart(Math.max(precision, zeros), '0');
  return padded(conversion, letter === 'X' ? text.toUpperCase() : text);
}

function binary(conversion: FilledConversion, value: bigint): ByteString {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(value);
  const size = BINARY_SIZES.find((each) => each === (conversion.precision ?? conversion.width));
  return padded(conversion, bytes.toString('latin1', 0, size), '\0');
}

export function convertNumber(conversion: FilledConversion, value: bigint): ByteString {
  const { letter, isSingle } = conversion;
  if (isFloatLetter(letter)) return floatText({ ...conversion, letter }, isSingle ? widenedBits(value) : value);
  if (letter === 'b') return binary(conversion, value);
  if (letter !== 'c') return integer(conversion, value);
  const character = String.fromCharCode(Number(value & 0xffn));
  return padded(conversion, conversion.flags.includes('#') ? escaped(character) : character);
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const LINE_BREAKERS = /[\p{Cc}\u2028\u2029]/gu;

const needsEscape = (byte: number, at: number, { length }: Uint8Array): boolean =>
  byte < 0x20 || byte > 0x7e || byte === BACKSLASH || (byte === QUOTE && at > 0 && at < length - 1);

function withoutControls(text: string): string {
  return text.replace(LINE_BREAKERS, (each) => escaped(Buffer.from(each).toString('latin1')));
}

/** For `%q`. A value's text has `\000` for a NUL already, and a string that was cut has lost its closing quote. */
export function onOneLine(bytes: Buffer): Buffer {
  const isString = bytes[0] === QUOTE;
  const isClosed = bytes.length > 1 && bytes[bytes.length - 1] === QUOTE;
  if (isString === isClosed && !bytes.some(needsEscape)) return bytes;
  if (!isString) return Buffer.from(textOf(bytes, withoutControls));
  const inner = bytes.subarray(1, isClosed ? -1 : undefined);
  const text = textOf(inner, (plain) => withoutControls(plain.replace(/"|\\(?!000)/g, '\\$&')));
  return Buffer.from(isClosed ? `"${text}"` : `"${text.replace(/(\\")?(\.\.\.)?$/, '"$2')}`);
}

/** For `s`, `m` and `M`. */
export function convertBytes(conversion: FilledConversion, bytes: Buffer): ByteString {
  const { letter, flags, precision } = conversion;
  const text = bytes.toString(letter === 'M' ? 'hex' : 'latin1', 0, letter === 's' ? precision : undefined);
  return (
    padded(conversion, letter === 'm' && flags.includes('#') ? escaped(text) : text) + (flags.includes('0') ? '\0' : '')
  );
}
