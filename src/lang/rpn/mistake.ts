// The assembler's error, and pieces of its messages.
import { didYouMean } from '../../support/base/nearest';
import { DiagnosticError } from '../../model/program/diagnostic';
import { Span } from './span';

/** An error that ends the parsing of one statement. */
export class Mistake extends DiagnosticError {
  constructor(where: Span, message: string, hint?: string) {
    super([{ severity: 'error', at: where.at, message, ...(hint && { hint }) }]);
  }
}

const LONGEST_SHOWN = 60;
const MOST_CANDIDATES = 1000;

/** The user's text, for a message. */
export function shown(text: string): string {
  return `"${text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}…` : text}"`;
}

/** `didYouMean` with a bounded search, so that a file full of errors still assembles quickly. */
export function spellingHint(typed: string, candidates: Iterable<string>): string | undefined {
  if (typed.length < 2 || typed.length > LONGEST_SHOWN) return undefined;
  const some: string[] = [];
  for (const candidate of candidates) if (some.push(candidate) === MOST_CANDIDATES) break;
  return didYouMean(typed, some);
}

/** "a, b or c" */
export function alternatives(words: readonly string[]): string {
  return words.length > 1 ? `${words.slice(0, -1).join(', ')} or ${words.at(-1)}` : words.join('');
}

/** "line 3", with its file if that is not the one being read. */
export function lineOf(earlier: Span, current: Span): string {
  return `line ${earlier.line.number}${earlier.line.file === current.line.file ? '' : ` of ${earlier.line.file}`}`;
}
