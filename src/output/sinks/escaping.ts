// Probed text stays text: it can neither end a line nor steer a terminal.
import { textOf } from '../../support/base/text';
import { escaped } from '../record/escapes';

/** Control characters, line separators, bidirectional marks, backslashes, and a trailing space, which logs trim. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069\\]|\s$/gu;

/** UTF-8 as it is, and `\xNN` for each byte that is not, or is unsafe. */
export function safeText(bytes: Buffer): string {
  return textOf(bytes, (text) => text.replace(UNSAFE, escaped));
}

/** JSON.stringify, which also escapes DEL, C1 controls and line separators, since a terminal may act on them. */
export function jsonOf(value: unknown, replacer?: (key: string, value: unknown) => unknown): string {
  return JSON.stringify(value, replacer).replace(
    /[\x7f-\x9f\u2028\u2029]/g,
    (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
