// Bytes as text that is safe to show.
import { isUtf8 } from 'node:buffer';
import { STAND_INS, bytesOfString, stringOfBytes } from './byte-strings';

function decodeBytes(bytes: Buffer): string {
  const utf16 = (): Buffer => Buffer.from(bytes.subarray(0, bytes.length & ~1));
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return utf16().toString('utf16le');
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return utf16().swap16().toString('utf16le');
  if (isUtf8(bytes)) return bytes.toString('utf8');
  // Line by line, so that a Latin-1 comment does not spoil a UTF-8 path elsewhere in the file.
  return bytes.toString('latin1').replace(/[^\r\n]+/g, (line) => {
    const raw = Buffer.from(line, 'latin1');
    return isUtf8(raw) ? raw.toString('utf8') : line;
  });
}

/** A text file as people save it (UTF-8, UTF-16 with a BOM, Latin-1; LF, CRLF or CR), with LF line ends and no BOM. */
export function decodeText(bytes: Buffer): string {
  return decodeBytes(bytes)
    .replace(/^\ufeff/, '')
    .replace(/\r\n?/g, '\n');
}

/** Shows control characters as `\xNN`, so that a name cannot forge a line or steer a terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/** UTF-8 as it is, and `\xNN` for each byte that is part of no character. `escape` leaves those alone. */
export function textOf(bytes: Buffer, escape = (text: string): string => text): string {
  return escape(stringOfBytes(bytes)).replace(STAND_INS, (run) =>
    bytesOfString(run).toString('hex').replace(/../g, '\\x$&'),
  );
}

export function quoted(bytes: Buffer): string {
  return `"${printable(textOf(bytes, (text) => text.replace(/["\\]/g, '\\$&')))}"`;
}
