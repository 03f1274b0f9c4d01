import { UserError } from '../base/errors';
import { didYouMean } from '../base/nearest';
import { Diagnostic, DiagnosticError, Position, diagnosticsOf } from '../program/diagnostic';
import { BOUNDS, TooLargeError } from '../tree/bounds';

const LONGEST_MISSPELLING = 64;

export function errorAt(at: Position, message: string, hint?: string): DiagnosticError {
  return new DiagnosticError([{ severity: 'error', at, message, hint }]);
}

export function needsGuruMode(at: Position, what: string): DiagnosticError {
  return errorAt(at, `${what}, which only guru mode allows`, 'give dprobes-stap -g, or dprobes --guru');
}

/** Whether the compiler can go on after it. */
export function isMistake(error: unknown): error is UserError {
  return error instanceof UserError && !(error instanceof TooLargeError);
}

/** A mistake as diagnostics. Any other error is thrown on. */
export function mistakesOf(error: unknown, at: Position): readonly Diagnostic[] {
  if (!isMistake(error)) throw error;
  return diagnosticsOf(error, at);
}

/** Collects diagnostics. A handler is compiled once for each place, so only the first at each position is kept. */
export class Problems {
  private readonly found = { error: new Map<string, Diagnostic>(), warning: new Map<string, Diagnostic>() };
  private readonly hints = new Map<string, string | undefined>();

  add(diagnostics: readonly Diagnostic[]): void {
    for (const diagnostic of diagnostics) {
      const { severity, at } = diagnostic;
      const [found, key] = [this.found[severity], `${at.line}:${at.column}:${at.file}`];
      if (found.has(key) || found.size > BOUNDS.errors) continue;
      const last = { severity, at, message: `there are more than ${BOUNDS.errors} ${severity}s; no more are shown` };
      found.set(key, found.size < BOUNDS.errors ? diagnostic : last);
    }
  }

  error(at: Position, message: string, hint?: string): void {
    this.add([{ severity: 'error', at, message, hint }]);
  }

  warn(at: Position, message: string, hint?: string): void {
    this.add([{ severity: 'warning', at, message, hint }]);
  }

  /** A search takes long, so only as many misspellings get a hint as can be shown. */
  hintFor(what: string, typed: string, names: () => Iterable<string>): string | undefined {
    const key = `${what} ${typed}`;
    const mayAsk = !this.hints.has(key) && this.hints.size < BOUNDS.errors && typed.length < LONGEST_MISSPELLING;
    if (mayAsk) this.hints.set(key, didYouMean(typed, names()));
    return this.hints.get(key);
  }

  attempt<Result>(at: Position, action: () => Result): Result | undefined {
    try {
      return action();
    } catch (error) {
      this.add(mistakesOf(error, at));
      return undefined;
    }
  }

  /** Throws if there is an error; else gives the warnings. */
  check(): Diagnostic[] {
    if (this.found.error.size > 0) throw new DiagnosticError([...this.found.error.values()]);
    return [...this.found.warning.values()];
  }
}
