import { UserError } from '../base/errors';
import { Diagnostic, DiagnosticError, Position } from '../program/diagnostic';

export function errorAt(at: Position, message: string, hint?: string): DiagnosticError {
  return new DiagnosticError([{ severity: 'error', at, message, hint }]);
}

/** A UserError as diagnostics at this place, unless it has places of its own. Any other error is thrown on. */
export function diagnosticsOf(error: unknown, at: Position): readonly Diagnostic[] {
  if (error instanceof DiagnosticError) return error.diagnostics;
  if (!(error instanceof UserError)) throw error;
  const hint = 'hint' in error && typeof error.hint === 'string' ? error.hint : undefined;
  return [{ severity: 'error', at, message: error.message, hint }];
}

/** Collects diagnostics. A handler is compiled once for each place, so only the first at each position is kept. */
export class Problems {
  private readonly found = new Map<string, Diagnostic>();

  add(diagnostics: readonly Diagnostic[]): void {
    for (const diagnostic of diagnostics) {
      const key = JSON.stringify([diagnostic.severity, diagnostic.at]);
      if (!this.found.has(key)) this.found.set(key, diagnostic);
    }
  }

  error(at: Position, message: string, hint?: string): void {
    this.add([{ severity: 'error', at, message, hint }]);
  }

  warn(at: Position, message: string, hint?: string): void {
    this.add([{ severity: 'warning', at, message, hint }]);
  }

  attempt<Result>(at: Position, action: () => Result): Result | undefined {
    try {
      return action();
    } catch (error) {
      this.add(diagnosticsOf(error, at));
      return undefined;
    }
  }

  /** Throws if there is an error; else gives the warnings. */
  check(): Diagnostic[] {
    const all = [...this.found.values()];
    const errors = all.filter(({ severity }) => severity === 'error');
    if (errors.length > 0) throw new DiagnosticError(errors);
    return all;
  }
}
