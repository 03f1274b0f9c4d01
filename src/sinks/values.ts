// Values as every text format spells them.
import { isUtf8 } from 'node:buffer';
import { textOf } from '../base/quoting';
import { escaped } from '../record/escapes';
import { Header, LogRecord, NAME_SIZE } from '../record/record';
import { Bytes, Literal, u32At } from './bytes';

const SPACE = 0x20;
const BACKSLASH = 0x5c;
/** It starts the text in a line of the system log, so a name must not hold it. */
const BAR = 0x7c;
const MICROS = 1e6;

export function isPrintable(byte: number): boolean {
  return byte >= 0x20 && byte < 0x7f;
}

export function appendName(out: Bytes, { buffer, offset }: LogRecord): Bytes {
  const start = offset + Header.name;
  for (let at = start; at < start + NAME_SIZE && buffer[at] !== 0; at++) {
    if (isPrintable(buffer[at]) && buffer[at] !== BAR && buffer[at] !== BACKSLASH) out.byte(buffer[at]);
    else out.ascii('\\x').hex(buffer[at], 2);
  }
  return out;
}

/** A 64-bit member of the header, in hexadecimal. */
export function appendAddress(out: Bytes, { buffer, offset }: LogRecord, member: number, digits: number): Bytes {
  return out.hex64(u32At(buffer, offset + member + 4), u32At(buffer, offset + member), digits);
}

let second = { number: NaN, text: new Literal('') };

/** ISO 8601, in UTC, to the microsecond. */
export function appendWallTime(out: Bytes, { wallMicros }: LogRecord): Bytes {
  const number = Math.floor(wallMicros / MICROS);
  if (number !== second.number) {
    second = { number, text: new Literal(new Date(number * 1000).toISOString().replace('000Z', '')) };
  }
  return out
    .literal(second.text)
    .decimal(wallMicros - number * MICROS, 6)
    .byte(0x5a);
}

/** Whether the bytes are printable ASCII, with no backslash and no `other`. */
export function isPlain(bytes: Buffer, length: number, other = BACKSLASH): boolean {
  for (let at = 0; at < length; at++) {
    if (!isPrintable(bytes[at]) || bytes[at] === BACKSLASH || bytes[at] === other) return false;
  }
  return true;
}

/** What could end a line, steer a terminal or reorder its text; and a last space, which logs trim. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069\\]|\s$/gu;

/** Probed text, fit for one line: UTF-8 as it is, and `\xNN` for each byte that is not, or is unsafe. */
export function safeText(bytes: Buffer): string {
  return textOf(bytes, (text) => text.replace(isUtf8(bytes) ? UNSAFE : /[^ -~\x80-\xff]|\\| $/g, escaped));
}

export function appendSafeText(out: Bytes, text: Bytes): Bytes {
  const { buffer, length } = text;
  const isSafe = isPlain(buffer, length) && buffer[length - 1] !== SPACE;
  return isSafe ? out.copy(buffer, 0, length) : out.utf8(safeText(text.view()));
}
