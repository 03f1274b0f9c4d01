// How a log spells a byte that it cannot hold: `\xNN`.
import { isUtf8 } from 'node:buffer';

const HIGH_ESCAPE = /\\x([89a-f][\da-f])/g;

export const escaped = (character: string): string => Buffer.from(character).toString('hex').replace(/../g, '\\x$&');

export function unescaped(text: string, escapes = /\\x([\da-f]{2})/g): Buffer {
  const raw = Buffer.from(text).toString('latin1');
  return Buffer.from(
    raw.replace(escapes, (_, code: string) => String.fromCharCode(parseInt(code, 16))),
    'latin1',
  );
}

/** The bytes of a JSON record's `text`. A literal `\x` looks like our escapes there, so the data decides. */
export function lineInJson(text: string, data: Buffer): Buffer {
  if (!text.includes('\\x')) return Buffer.from(text);
  const escapes = [...new Set(text.match(HIGH_ESCAPE))];
  const areOurs = escapes.every((escape) => data.includes(unescaped(escape)) && !data.includes(escape));
  const line = unescaped(text, HIGH_ESCAPE);
  return areOurs && !isUtf8(line) ? line : Buffer.from(text);
}
