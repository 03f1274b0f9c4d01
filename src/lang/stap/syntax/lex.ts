import { Position, errorAt } from '../../../model/program/diagnostic';
import { parseDouble } from '../../../model/program/floats';
import { BOUNDS, TooLargeError } from '../../tree/bounds';
import { bytesOf } from '../../tree/ir';
import { Token, TokenKind } from './tokens';

/** White space and comments; also the zero-width marks and terminal colour codes that come with pasted text. */
const BLANK =
  /[\s\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069]+|[^ -\uffff]\[[\d;]{0,32}[mK]|(?:#|\/\/)[^\n]*|\/\*[^]*?\*\//y;
const PATTERNS: readonly [TokenKind, RegExp][] = [
  ['argument', /[$@](?:\d+|#)/y],
  ['word', /[A-Za-z_$@][\w$]*/y],
  ['number', /\d+(?:\.\d+)?[eE][-+]\d\w*|\d+\.\d\w*|\d\w*/y],
  ['string', new RegExp(String.raw`"[^"\\\n]*(?:\\[^][^"\\\n]*){0,${BOUNDS.tokenBytes}}"`, 'y')],
  ['embedded', /%\{[^]*?%\}/y],
  ['operator', /<<<|>>>=?|<<=?|>>=?|[=!]~|&&|\|\||\+\+|--|->|%[(?:)]|(?!\/\*|%\{)[-+*/%&^|.=!<>]=?|[()[\]{},;?:~]/y],
];
const UNCLOSED: readonly [string, string][] = [
  ['"', 'this string is not closed on its line'],
  ['/*', 'this comment is never closed'],
  ['%{', 'this embedded C is never closed'],
];
const ESCAPES: Readonly<Record<string, string>> = {
  a: '\x07',
  b: '\b',
  t: '\t',
  n: '\n',
  v: '\v',
  f: '\f',
  r: '\r',
  '\n': '',
};

function unescape(literal: string, at: Position): string {
  const escape = /\\(?:([0-7]{1,3})|x([\da-fA-F]{1,2})|u([\da-fA-F]{4})|U([\da-fA-F]{8})|([^]))/g;
  return bytesOf(literal.slice(1, -1)).replace(
    escape,
    (_, octal?: string, hex?: string, short?: string, long?: string, other?: string) => {
      if (other !== undefined) return ESCAPES[other] ?? other;
      const code = octal === undefined ? parseInt(String(hex ?? short ?? long), 16) : parseInt(octal, 8);
      if (octal ?? hex) return String.fromCharCode(code & 0xff);
      if (code > 0x10ffff) throw errorAt(at, `\\U${long} is not a character`);
      return bytesOf(String.fromCodePoint(code));
    },
  );
}

export function checkLength(text: string, at: Position): void {
  if (text.length > BOUNDS.tokenBytes) throw new TooLargeError(at, `this is longer than ${BOUNDS.tokenBytes} bytes`);
}

function strayText(text: string, offset: number, at: Position): Error {
  const unclosed = UNCLOSED.find(([opening]) => text.startsWith(opening, offset));
  if (unclosed) return errorAt(at, unclosed[1]);
  const character = String.fromCodePoint(text.codePointAt(offset) ?? 0);
  const code = character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0');
  return errorAt(
    at,
    `"${character}"${character > '~' ? ` (U+${code})` : ''} has no meaning here`,
    /['‘’“”]/.test(character) ? 'write strings in plain double quotes' : undefined,
  );
}

/** The tokens of a text with LF line ends, and then the `end`. */
export function lex(text: string, file: string): Token[] {
  const tokens: Token[] = [];
  let [offset, line, lineStart, joined] = [0, 1, 0, false];
  const take = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = offset;
    const taken = pattern.exec(text)?.[0];
    if (taken === undefined) return undefined;
    for (let index = taken.indexOf('\n'); index >= 0; index = taken.indexOf('\n', index + 1)) {
      line++;
      lineStart = offset + index + 1;
    }
    offset += taken.length;
    return taken;
  };
  const takeToken = (at: Position): Token => {
    for (const [kind, pattern] of PATTERNS) {
      const taken = take(pattern);
      if (taken === undefined) continue;
      if (kind !== 'embedded') checkLength(taken, at);
      return { kind, text: kind === 'string' ? unescape(taken, at) : taken, at, joined };
    }
    throw strayText(text, offset, at);
  };
  for (; ; joined = true) {
    while (take(BLANK) !== undefined) joined = false;
    const at = { file, line, column: offset - lineStart + 1 };
    if (offset >= text.length) return [...tokens, { kind: 'end', text: '', at, joined }];
    if (tokens.push(takeToken(at)) > BOUNDS.tokens)
      throw new TooLargeError(at, `the script has more than ${BOUNDS.tokens} tokens`);
  }
}

/** The bits of the double, if the token has a point or an exponent. */
export function doubleOf({ kind, text }: Token): bigint | undefined {
  return kind === 'number' && /[.e]/i.test(text) ? parseDouble(text) : undefined;
}

export function numberOf({ text, at }: Token): bigint {
  if (!/^(?:0[xX][\da-fA-F]+|0[0-7]*|[1-9]\d*)$/.test(text)) {
    throw errorAt(at, `"${text}" is not ${text.includes('.') ? 'an integer' : 'a number'}`);
  }
  const value = BigInt(text.replace(/^0(?=\d)/, '0o'));
  if (value >> 64n) throw errorAt(at, `${text} does not fit in 64 bits`);
  return BigInt.asIntN(64, value);
}
