import { UserError, causeOf, errorCode } from '../base/errors';

/** What to tell the user of an error that ends a command. */
export function describeFailure(error: unknown): string {
  if (error instanceof UserError) return error.message;
  if (error instanceof Error && errorCode(error) !== undefined && 'syscall' in error) {
    return `${error.syscall}${'path' in error ? ` ${error.path}` : ''} failed: ${causeOf(error)}`;
  }
  return `internal error: ${causeOf(error)}; please report it, with the output under DPROBES_DEBUG=1`;
}
