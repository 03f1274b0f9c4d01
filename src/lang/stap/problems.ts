import { UserError } from '../../support/base/errors';
import {
  Diagnostic,
  DiagnosticError,
  FatalError,
  Position,
  diagnosticsOf,
  errorAt,
} from '../../model/program/diagnostic';

export function needsGuruMode(at: Position, what: string): DiagnosticError {
  return errorAt(at, `${what}, which only guru mode allows`, 'give dprobes-stap -g, or dprobes --guru');
}

/** Whether the compiler can report this error and go on. */
export function isMistake(error: unknown): error is UserError {
  return error instanceof UserError && !(error instanceof FatalError);
}

/** A mistake as diagnostics. Any other error is rethrown. */
export function mistakesOf(error: unknown, at: Position): readonly Diagnostic[] {
  if (!isMistake(error)) throw error;
  return diagnosticsOf(error, at);
}
