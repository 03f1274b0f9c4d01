// Probed bytes as text.
import { STAND_INS, bytesOfString, stringOfBytes } from './byte-strings';
import { printable } from './text';

/** UTF-8 as it is, and `\xNN` for each byte that is part of no character. `escape` leaves those alone. */
export function textOf(bytes: Buffer, escape = (text: string): string => text): string {
  return escape(stringOfBytes(bytes)).replace(STAND_INS, (run) =>
    bytesOfString(run).toString('hex').replace(/../g, '\\x$&'),
  );
}

export function quoted(bytes: Buffer): string {
  return `"${printable(textOf(bytes, (text) => text.replace(/["\\]/g, '\\$&')))}"`;
}
