// Quoted text. Its escapes are \" \\ \$ \xNN and \uNNNN; any other backslash stays, for globs.
import { ByteString } from '../../model/program/data';
import { Mistake, shown } from './mistake';
import { Span } from './span';

export const STRING = String.raw`"(?:[^"\\]|\\[^])*"`;
export const CHARACTER = String.raw`'(?:[^'\\]|\\[^][\da-fA-F]{0,2})'`;

export const ONE_A_LINE = 'write one statement a line, and start a comment with //';

const LEADING = new RegExp(`^(?:${STRING}|'[^']*')`);

function unescaped(body: string): string {
  return body.replace(/\\(?:(["\\$])|x([\da-fA-F]{2})|u([\da-fA-F]{4}))/g, (_, plain?: string, x = '', u = '') => {
    return plain ?? String.fromCharCode(parseInt(x + u, 16));
  });
}

export function escaped(text: string): string {
  return text
    .replace(/["\\$]/g, '\\$&')
    .replace(/[\p{Cc}\u00ad\u2000-\u200f\u2028-\u202f\u2060-\u206f\ufeff]/gu, (each) => {
      return `\\u${each.charCodeAt(0).toString(16).padStart(4, '0')}`;
    });
}

export function quoted(text: string): string {
  return `"${escaped(text)}"`;
}

/** The quoted text that the span starts with, if it does, and what follows it. */
export function leadingQuoted(span: Span): { value: string; rest: Span } | undefined {
  if (!/^["']/.test(span.text)) return undefined;
  const found = LEADING.exec(span.text)?.[0];
  if (!found) throw new Mistake(span, 'this quote is never closed', `add the closing ${span.text[0]}`);
  const value = unescaped(found.slice(1, -1));
  if (value === '') throw new Mistake(span, 'there is nothing between the quotes');
  if (/\p{Cc}/u.test(value.replaceAll('\t', ''))) throw new Mistake(span, 'a name cannot hold a control character');
  return { value, rest: span.slice(found.length) };
}

/** A value that may be quoted or bare. */
export function unquoted(span: Span): string {
  const found = leadingQuoted(span);
  if (found) expectEnd(found.rest);
  return found?.value ?? span.text;
}

/** Refuses what is left over at the end of a statement. */
export function expectEnd(rest: Span, hint?: string): void {
  if (rest.text === '') return;
  const [word] = rest.text.split(' ', 1);
  throw new Mistake(rest, `unexpected ${shown(word)}`, /^[;#]/.test(word) ? ONE_A_LINE : hint);
}

const LEADING_STRING = new RegExp(`^${STRING}`);
const ESCAPED: Readonly<Record<string, string>> = { n: '\n', t: '\t', r: '\r', '"': '"', '\\': '\\', $: '$' };

/** The bytes of a text between double quotes, which must be all that is left of the statement. */
export function bytesIn(span: Span): ByteString {
  const found = LEADING_STRING.exec(span.text)?.[0];
  if (!span.text.startsWith('"')) throw new Mistake(span, 'a text is missing here', 'put it between double quotes');
  if (!found) throw new Mistake(span, 'this quote is never closed', 'add the closing "');
  expectEnd(span.slice(found.length));
  const bytes = Buffer.from(found.slice(1, -1))
    .toString('latin1')
    .replace(/\\(?:([ntr"\\$])|x([\da-fA-F]{2}))/g, (_, letter?: string, digits = '') =>
      letter ? ESCAPED[letter] : String.fromCharCode(parseInt(digits, 16)),
    );
  if (bytes.includes('\0')) throw new Mistake(span, 'a text cannot hold a NUL', 'to print one, give 0 to %c');
  return bytes;
}

export function quotedBytes(bytes: ByteString): string {
  const escape = (each: string): string =>
    Object.keys(ESCAPED).find((letter) => ESCAPED[letter] === each) ??
    `x${Buffer.from(each, 'latin1').toString('hex')}`;
  return `"${bytes.replace(/[^ -~]|["\\$]/g, (each) => `\\${escape(each)}`)}"`;
}
