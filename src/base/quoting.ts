// Probed bytes as text.
import { isUtf8 } from 'node:buffer';
import { printable } from './text';

/** Sequences that have the shape of a character, and any other byte above ASCII. */
const ABOVE_ASCII = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;
/** While text is being escaped, a lone surrogate stands for a byte that is not UTF-8. No character decodes to one. */
const STAND_IN = /[\udc80-\udcff]/gu;
const STAND_IN_BASE = 0xdc00;

function characterOrStandIns(sequence: string): string {
  const bytes = Buffer.from(sequence, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : String.fromCharCode(...[...bytes].map((byte) => STAND_IN_BASE + byte));
}

/** UTF-8 as it is, and `\xNN` for each byte that is part of no character. `escape` leaves those alone. */
export function textOf(bytes: Buffer, escape = (text: string): string => text): string {
  if (isUtf8(bytes)) return escape(bytes.toString());
  const text = escape(bytes.toString('latin1').replace(ABOVE_ASCII, characterOrStandIns));
  return text.replace(STAND_IN, (each) => `\\x${(each.charCodeAt(0) - STAND_IN_BASE).toString(16)}`);
}

export function quoted(bytes: Buffer): string {
  return `"${printable(textOf(bytes, (text) => text.replace(/["\\]/g, '\\$&')))}"`;
}
