import { UserError } from '../base/errors';

/** A place in the user's text. Lines and columns count from 1. */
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

/** A UserError as diagnostics at this place, unless it has places of its own. Any other error is thrown on. */
export function diagnosticsOf(error: unknown, at: Position): readonly Diagnostic[] {
  if (error instanceof DiagnosticError) return error.diagnostics;
  if (!(error instanceof UserError)) throw error;
  const hint = 'hint' in error && typeof error.hint === 'string' ? error.hint : undefined;
  return [{ severity: 'error', at, message: error.message, ...(hint && { hint }) }];
}
