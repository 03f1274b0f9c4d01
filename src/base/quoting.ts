// Probed bytes as text.
import { isUtf8 } from 'node:buffer';
import { printable } from './text';

function escapeByte(character: string): string {
  return `\\x${character.charCodeAt(0).toString(16)}`;
}

/** UTF-8 as it is; in anything else, the bytes above ASCII as `\xNN`. */
export function textOf(bytes: Buffer, escape = (text: string): string => text): string {
  return isUtf8(bytes)
    ? escape(bytes.toString())
    : escape(bytes.toString('latin1')).replace(/[\x80-\xff]/g, escapeByte);
}

export function quoted(bytes: Buffer): string {
  return `"${printable(textOf(bytes, (text) => text.replace(/["\\]/g, '\\$&')))}"`;
}
