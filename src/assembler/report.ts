import { didYouMean as suggestion } from '../base/nearest';
import { Diagnostic, Position } from '../program/diagnostic';
import { MAX_ERRORS } from './limits';
import { Span } from './span';

export const TOO_MANY_ERRORS = `more than ${MAX_ERRORS} errors; giving up`;

/** Gives up one statement. */
export class Mistake extends Error {
  constructor(
    readonly where: Span,
    message: string,
    readonly hint?: string,
  ) {
    super(message);
  }
}

/** Gives up the whole file, after its cause has been reported. */
export class Abandoned extends Error {}

/** Collects the diagnostics of one run. */
export class Report {
  private readonly found: Diagnostic[] = [];
  private readonly counts = { error: 0, warning: 0 };

  error(at: Position, message: string, hint?: string): void {
    if (this.counts.error === MAX_ERRORS) throw this.abandon(at, TOO_MANY_ERRORS);
    this.add('error', at, message, hint);
  }

  warning(at: Position, message: string, hint?: string): void {
    if (this.counts.warning < MAX_ERRORS) this.add('warning', at, message, hint);
  }

  abandon(at: Position, message: string, hint?: string): Abandoned {
    this.add('error', at, message, hint);
    return new Abandoned();
  }

  /** The action's result, or undefined once its Mistake is reported. */
  attempt<T>(action: () => T): T | undefined {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof Mistake)) throw error;
      this.error(error.where.at, error.message, error.hint);
      return undefined;
    }
  }

  get hasErrors(): boolean {
    return this.counts.error > 0;
  }

  get diagnostics(): Diagnostic[] {
    return inReadingOrder(this.found);
  }

  private add(severity: Diagnostic['severity'], at: Position, message: string, hint?: string): void {
    this.counts[severity]++;
    this.found.push({ severity, at, message, ...(hint !== undefined && { hint }) });
  }
}

export function inReadingOrder(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  const files = [...new Set(diagnostics.map(({ at }) => at.file))];
  return diagnostics.toSorted(
    ({ at: a }, { at: b }) => files.indexOf(a.file) - files.indexOf(b.file) || a.line - b.line || a.column - b.column,
  );
}

const LONGEST_SHOWN = 60;
const MOST_CANDIDATES = 1000;

/** The user's text, for a message. */
export function shown(text: string): string {
  return `"${text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}…` : text}"`;
}

/** The hint for a misspelt name. The search is bounded, so that a file full of errors is still quick. */
export function didYouMean(typed: string, candidates: Iterable<string>): string | undefined {
  if (typed.length < 2 || typed.length > LONGEST_SHOWN) return undefined;
  const some: string[] = [];
  for (const candidate of candidates) if (some.push(candidate) === MOST_CANDIDATES) break;
  return suggestion(typed, some);
}

/** "a, b or c" */
export function alternatives(words: readonly string[]): string {
  return words.length > 1 ? `${words.slice(0, -1).join(', ')} or ${words.at(-1)}` : words.join('');
}

/** "line 3", with its file if that is not the one being read. */
export function lineOf(earlier: Span, current: Span): string {
  return `line ${earlier.line.number}${earlier.line.file === current.line.file ? '' : ` of ${earlier.line.file}`}`;
}
