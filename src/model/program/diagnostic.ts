import { UserError } from '../../support/base/errors';
import { didYouMean } from '../../support/base/nearest';

/** A position in the user's text. Lines and columns count from 1. */
export interface Position {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export interface Diagnostic {
  readonly severity: 'error' | 'warning';
  readonly at: Position;
  readonly message: string;
  /** The remedy, or the nearest valid name. */
  readonly hint?: string;
  /** For code that treats a kind of diagnostic specially. */
  readonly code?: 'copiesLeftOut';
  /** For an instruction that an engine refuses: the cause and remedy alone. */
  readonly cause?: string;
}

/** All that is wrong with a program, reported at once. */
export class DiagnosticError extends UserError {
  constructor(readonly diagnostics: readonly Diagnostic[]) {
    super(
      diagnostics
        .map(
          ({ at, severity, message, hint }) =>
            `${at.file}:${at.line}:${at.column}: ${severity}: ${message}${hint ? `; ${hint}` : ''}`,
        )
        .join('\n'),
    );
  }
}

export function errorAt(at: Position, message: string, hint?: string): DiagnosticError {
  return new DiagnosticError([{ severity: 'error', at, message, hint }]);
}

/** An error whose message and hint become a diagnostic, at a position that only the caller knows. */
export class HintedError extends UserError {
  constructor(
    message: string,
    readonly hint?: string,
  ) {
    super(message);
  }
}

/** A UserError as diagnostics at `at`, unless it has positions of its own. Any other error is rethrown. */
export function diagnosticsOf(error: unknown, at: Position): readonly Diagnostic[] {
  if (error instanceof DiagnosticError) return error.diagnostics;
  if (!(error instanceof UserError)) throw error;
  const hint = 'hint' in error && typeof error.hint === 'string' ? error.hint : undefined;
  return [{ severity: 'error', at, message: error.message, ...(hint && { hint }) }];
}

export function inReadingOrder(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  const files = [...new Set(diagnostics.map(({ at }) => at.file))];
  return diagnostics.toSorted(
    ({ at: a }, { at: b }) => files.indexOf(a.file) - files.indexOf(b.file) || a.line - b.line || a.column - b.column,
  );
}

/** Ends a compilation at once. `Diagnostics.attempt` does not catch it. */
export class FatalError extends DiagnosticError {}

/** Ends the reading of a file. Its cause is already among the collected diagnostics. */
export class Abandoned extends Error {}

export function tooManyErrors(limit: number): string {
  return `more than ${limit} errors; giving up`;
}

/** Adds a warning at the position that is being resolved. */
export type Warn = (message: string, hint?: string, code?: Diagnostic['code']) => void;

interface Policy {
  /** The most errors that are kept, and the most warnings. A last diagnostic says that there were more. */
  readonly limit?: number;
  /** An error beyond the limit throws Abandoned, and warnings beyond it are dropped with no note. */
  readonly abandonsAtLimit?: boolean;
  /** Keeps only the first error and the first warning at each position. */
  readonly oncePerPosition?: boolean;
}

const LONGEST_MISSPELLING = 64;

/** Collects the errors and warnings of the assembler, the script compiler or the resolver. */
export class Diagnostics {
  private readonly found: Diagnostic[] = [];
  private readonly counts = { error: 0, warning: 0 };
  private readonly positions = new Set<string>();
  private readonly hints = new Map<string, string | undefined>();
  private readonly limit: number;

  constructor(private readonly policy: Policy = {}) {
    this.limit = policy.limit ?? Infinity;
  }

  add(diagnostics: Iterable<Diagnostic>): void {
    const { limit } = this;
    for (const diagnostic of diagnostics) {
      const { severity, at } = diagnostic;
      if (this.counts[severity] > limit || this.isRepeat(diagnostic)) continue;
      if (this.counts[severity] < limit) {
        this.keep(diagnostic);
      } else if (!this.policy.abandonsAtLimit) {
        this.keep({ severity, at, message: `there are more than ${limit} ${severity}s; no more are shown` });
      } else if (severity === 'error') {
        throw this.abandon(at, tooManyErrors(limit));
      }
    }
  }

  error(at: Position, message: string, hint?: string): void {
    this.add([{ severity: 'error', at, message, ...(hint && { hint }) }]);
  }

  warning(at: Position, message: string, hint?: string, code?: Diagnostic['code']): void {
    this.add([{ severity: 'warning', at, message, ...(hint && { hint }), ...(code && { code }) }]);
  }

  /** Adds a last error, whatever the limit, and gives the exception for the caller to throw. */
  abandon(at: Position, message: string, hint?: string): Abandoned {
    this.keep({ severity: 'error', at, message, ...(hint && { hint }) });
    return new Abandoned();
  }

  /** The action's result, or undefined once its error is collected. A UserError with no position needs `at`. */
  attempt<T>(action: () => T, at?: Position): T | undefined {
    try {
      return action();
    } catch (error) {
      if (error instanceof FatalError) throw error;
      if (error instanceof DiagnosticError) this.add(error.diagnostics);
      else if (at) this.add(diagnosticsOf(error, at));
      else throw error;
      return undefined;
    }
  }

  /** `didYouMean`, remembered. A search is slow, so only as many misspellings get a hint as can be shown. */
  hintFor(what: string, typed: string, names: () => Iterable<string>): string | undefined {
    const key = `${what} ${typed}`;
    const maySearch = !this.hints.has(key) && this.hints.size < this.limit && typed.length < LONGEST_MISSPELLING;
    if (maySearch) this.hints.set(key, didYouMean(typed, names()));
    return this.hints.get(key);
  }

  get hasErrors(): boolean {
    return this.counts.error > 0;
  }

  /** In the order in which they were added. */
  get all(): readonly Diagnostic[] {
    return this.found;
  }

  /** Throws a DiagnosticError with the errors, if there are any; otherwise gives the warnings. */
  check(): Diagnostic[] {
    if (this.hasErrors) throw new DiagnosticError(this.found.filter(({ severity }) => severity === 'error'));
    return [...this.found];
  }

  private isRepeat({ severity, at }: Diagnostic): boolean {
    if (!this.policy.oncePerPosition) return false;
    const key = `${severity}:${at.line}:${at.column}:${at.file}`;
    const isKnown = this.positions.has(key);
    this.positions.add(key);
    return isKnown;
  }

  private keep(diagnostic: Diagnostic): void {
    this.counts[diagnostic.severity]++;
    this.found.push(diagnostic);
  }
}
