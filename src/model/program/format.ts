// The formats of `print` and `sprint`, which are those of SystemTap's printf with C's floating conversions.
import { UserError } from '../../support/base/errors';
import { ByteString, KeyType } from './data';

export type FloatLetter = 'f' | 'F' | 'e' | 'E' | 'g' | 'G';
export type Letter = 'd' | 'i' | 'u' | 'o' | 'x' | 'X' | 'p' | 's' | 'c' | 'b' | 'm' | 'M' | FloatLetter;

export interface Conversion {
  readonly letter: Letter;
  /** Any of `-`, `0`, `+`, `#` and a space. */
  readonly flags: string;
  readonly width?: number | '*';
  readonly precision?: number | '*';
  /** A floating conversion with `h`, which takes the bits of a float and not of a double. */
  readonly isSingle?: true;
  /** `%q`: a `%s` that the reader of the record escapes, which costs the hit nothing. */
  readonly isEscaped?: true;
}

export type Piece = ByteString | Conversion;

/** A width or precision is kept between 0 and this. */
export const MAX_WIDTH = 8192;
/** The most bytes that `%m` and `%M` read. */
export const MAX_MEMORY_BYTES = 1024;
export const BINARY_SIZES = [1, 2, 4, 8];
/** The precision of a floating conversion that gives none. */
export const DEFAULT_PRECISION = 6;

/** What the flag `#` makes of these bytes, after a backslash. */
export const ESCAPES: Readonly<Partial<Record<string, string>>> = {
  '\x07': 'a',
  '\b': 'b',
  '\f': 'f',
  '\n': 'n',
  '\r': 'r',
  '\t': 't',
  '\v': 'v',
  "'": "'",
  '\\': '\\',
};

/** Where printed text goes. `stop` has no text, and asks for the end of the run. */
export const STREAMS = ['output', 'warning', 'error', 'stop', 'request'] as const;
export type Stream = (typeof STREAMS)[number];

export function baseOf(letter: Letter): 8 | 10 | 16 {
  return letter === 'o' ? 8 : 'xXp'.includes(letter) ? 16 : 10;
}

export function isFloatLetter(letter: Letter): letter is FloatLetter {
  return 'fFeEgG'.includes(letter);
}

function amount(text: string): number | '*' {
  return text === '*' ? text : Math.min(Number(text), MAX_WIDTH);
}

const PIECE = /(?:[^%]|%%)+|%([-0+# ]*)(\*|\d+)?(?:\.(\*|\d*))?(?:h(?=[fFeEgG])|l{0,2})([diuoxXpsqcbmMfFeEgG])?/g;

/** Throws a UserError for a bad conversion. */
export function parseFormat(format: ByteString): Piece[] {
  const pieces: Piece[] = [];
  for (const found of format.matchAll(PIECE)) {
    const [whole, flags, width, precision, letter] = found as unknown as [string, ...(string | undefined)[]];
    if (flags === undefined) {
      pieces.push(whole.replaceAll('%%', '%'));
    } else if (letter === undefined) {
      const written = format.slice(found.index, found.index + whole.length + 1);
      throw new UserError(`${JSON.stringify(written)} is not a conversion; write %% for a percent sign`);
    } else {
      pieces.push({
        ...(letter === 'q' ? { letter: 's', isEscaped: true } : { letter: letter as Letter }),
        flags,
        ...(width !== undefined && { width: amount(width) }),
        ...(precision !== undefined && { precision: amount(precision) }),
        ...(whole.includes('h') && { isSingle: true }),
      });
    }
  }
  return pieces;
}

export function conversionsOf(format: ByteString): Conversion[] {
  return parseFormat(format).filter((piece) => typeof piece !== 'string');
}

export const ESCAPED_ONLY_IN_PRINT = '%q can only be printed, since it is the reader that escapes it';

export function hasEscaped(format: ByteString): boolean {
  return format.includes('q') && conversionsOf(format).some(({ isEscaped }) => isEscaped);
}

/** The conversion that takes each of a format's arguments, in order, or `*` for a width or a precision. */
export function argumentConversions(format: ByteString): (Conversion | '*')[] {
  return conversionsOf(format).flatMap((conversion) => [
    ...[conversion.width, conversion.precision].filter((each) => each === '*'),
    conversion,
  ]);
}

export function takesDouble(taker: Conversion | '*'): boolean {
  return taker !== '*' && isFloatLetter(taker.letter) && !taker.isSingle;
}

/** The types of the arguments that a format takes, in order. */
export function formatArguments(format: ByteString): KeyType[] {
  return argumentConversions(format).map((taker) => (taker !== '*' && taker.letter === 's' ? 'string' : 'number'));
}
