// Texts between double quotes that stand for bytes. Any other backslash stays, for globs.
import { ByteString } from '../program/data';
import { Mistake } from './mistake';
import { STRING, expectEnd } from './quoted';
import { Span } from './span';

const LEADING = new RegExp(`^${STRING}`);
const ESCAPED: Readonly<Record<string, string>> = { n: '\n', t: '\t', r: '\r', '"': '"', '\\': '\\', $: '$' };

/** The text, which must be all that is left of the statement. */
export function bytesIn(span: Span): ByteString {
  const found = LEADING.exec(span.text)?.[0];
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
