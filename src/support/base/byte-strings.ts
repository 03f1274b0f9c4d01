// Strings for bytes that need not be UTF-8, such as arguments. A byte that is part of no character becomes a lone
// surrogate, to which no character decodes.
import { isUtf8 } from 'node:buffer';

export const STAND_INS = /([\udc80-\udcff]+)/gu;
const STAND_IN_BASE = 0xdc00;
/** In Latin-1: what has the form of a character of several bytes, or else one byte above ASCII. */
const SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

export function stringOfBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString('latin1').replace(SEQUENCE, (sequence) => {
    const raw = sequence.length > 1 && Buffer.from(sequence, 'latin1');
    if (raw && isUtf8(raw)) return raw.toString();
    return Array.from(sequence, (byte) => String.fromCharCode(STAND_IN_BASE + byte.charCodeAt(0))).join('');
  });
}

/** The inverse of `stringOfBytes`. Encoding a surrogate as Latin-1 keeps its low byte, which is the original. */
export function bytesOfString(text: string): Buffer {
  const parts = text.split(STAND_INS);
  return Buffer.concat(parts.map((part, index) => Buffer.from(part, index % 2 ? 'latin1' : 'utf8')));
}

/** The bytes of each text, followed by a NUL. */
export function joinTerminated(texts: readonly string[]): Buffer {
  return bytesOfString(texts.map((text) => `${text}\0`).join(''));
}

export function splitTerminated(bytes: Buffer): string[] {
  return stringOfBytes(bytes).split('\0').slice(0, -1);
}
