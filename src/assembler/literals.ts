// Numbers and characters, as C writes them.
import { Mistake, shown } from './mistake';
import { Span } from './span';

const INTEGER = /^(0x[\da-f]+|0b[01]+|0[0-7]*|[1-9]\d*)(?:ul{0,2}|l{1,2}u?)?$/i;
const ESCAPES = new Map(Object.entries({ a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13, e: 27 }));

function integerHint(text: string): string | undefined {
  if (/^0\d+$/.test(text)) return `a leading 0 means octal; for decimal write ${BigInt(text)}`;
  const digits = /^([\da-f]+)h?$/i.exec(text)?.[1];
  if (digits) return `for hexadecimal write 0x${digits}`;
  return /^\d+\.\d*$/.test(text) ? 'only whole numbers are allowed' : undefined;
}

export function integerValue(token: Span): bigint {
  const digits = INTEGER.exec(token.text)?.[1];
  if (!digits) throw new Mistake(token, `${shown(token.text)} is not a number`, integerHint(token.text));
  return BigInt(/^0\d/.test(digits) ? `0o${digits}` : digits);
}

function characterCode(body: string): number | undefined {
  if (/^[ -~\t]$/.test(body) || /^\\['"?\\]$/.test(body)) return body.charCodeAt(body.length - 1);
  if (/^\\[0-7]{1,3}$/.test(body)) return parseInt(body.slice(1), 8);
  if (/^\\x[\da-fA-F]{1,2}$/.test(body)) return parseInt(body.slice(2), 16);
  return body.startsWith('\\') ? ESCAPES.get(body.slice(1)) : undefined;
}

export function characterValue(token: Span): bigint {
  const code = characterCode(token.text.slice(1, -1));
  if (code === undefined || code > 0xff) {
    throw new Mistake(token, `${token.text} is not one byte`, "write an ASCII character, or an escape such as '\\xe9'");
  }
  return BigInt(code);
}
