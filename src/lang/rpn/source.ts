import { UserError } from '../../support/base/errors';
import { STANDARD_INPUT, readAtMost } from '../../support/base/files';
import { decodeText } from '../../support/base/text';
import { MAX_LINES, MAX_LINE_LENGTH, MAX_SOURCE_BYTES } from './limits';

/** The name of a probe file that is read from standard input. What it includes is found from the working directory. */
export const FROM_STANDARD_INPUT = '<stdin>';

/** Diagnostics quote what was assembled, since a pipe cannot be read twice and a file may have changed. */
const linesRead = new Map<string, readonly string[]>();

/** Soft hyphens, zero-width and direction marks and stray BOMs come with pasted text, and take no column. */
const INVISIBLE = /[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]|\u200c|\u200d/g;
/** A terminal's colour codes also come with pasted text. */
const COLOUR_CODE = /(?!\s)\p{Cc}\[[\d;]{0,32}[mK]/gu;

function withoutPadding(text: string): string {
  let end = text.length;
  while (end > 0 && '\0\x1a\n'.includes(text[end - 1])) end--;
  return text.slice(0, end);
}

/** The lines of a probe file or of a file that it includes. */
export function readSource(file: string): readonly string[] {
  const bytes = readAtMost(file === FROM_STANDARD_INPUT ? STANDARD_INPUT : file, MAX_SOURCE_BYTES);
  if (!bytes) throw new UserError(`${file} is larger than ${MAX_SOURCE_BYTES >> 20} MiB, the limit for a probe file`);
  const text = withoutPadding(decodeText(bytes));
  if (text.startsWith('\x89PPDF'))
    throw new UserError(`${file} is a PPDF, not a probe file; use --apply-ppdf or --dump`);
  const lines = text
    .replace(INVISIBLE, '')
    .replace(COLOUR_CODE, '')
    .split('\n', MAX_LINES + 1);
  const binary = lines.findIndex((line) => line.includes('\0'));
  if (binary >= 0) {
    const remedy = 'a probe file is UTF-8, or UTF-16 with a byte order mark';
    throw new UserError(`${file} is not a text file: line ${binary + 1} has a NUL byte; ${remedy}`);
  }
  if (lines.length > MAX_LINES) throw new UserError(`${file} has more than ${MAX_LINES} lines, the limit`);
  const long = lines.findIndex((line) => line.length > MAX_LINE_LENGTH);
  if (long >= 0)
    throw new UserError(`line ${long + 1} of ${file} is longer than ${MAX_LINE_LENGTH} characters, the limit`);
  linesRead.set(file, lines);
  return lines;
}

/** Lets diagnostics quote a text that came from no file. */
export function rememberSource(name: string, text: string): void {
  linesRead.set(name, text.split('\n'));
}

/** A line of a file that this process has assembled. */
export function sourceLine(file: string, line: number): string | undefined {
  return linesRead.get(file)?.[line - 1];
}

/** The whole of such a file. */
export function sourceText(file: string): string | undefined {
  return linesRead.get(file)?.join('\n');
}
