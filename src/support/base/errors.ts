import { getSystemErrorMap } from 'node:util';

/** A failure that the user can act on. Its message names the cause and the remedy, and is shown with no stack trace. */
export class UserError extends Error {}

/** A wrong command line. */
export class UsageError extends UserError {}

/** The errno's name (`ENOENT`), if a system call caused the error. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** The error as a clause for a sentence: "no such file or directory", never a bare errno. */
export function causeOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const known = 'errno' in error && typeof error.errno === 'number' ? getSystemErrorMap().get(error.errno) : undefined;
  return known?.[1] ?? error.message;
}

/** Whether the error comes from bad input or a system call, and not from a bug of ours. */
export function isExpected(error: unknown): boolean {
  return error instanceof UserError || errorCode(error) !== undefined;
}

/** The action's result, or undefined if it threw a RangeError, as parsers do for data that is cut or malformed. */
export function unlessMalformed<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

/** The action's result, or undefined if a system call failed, with whatever errno. */
export function unlessSystemError<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    return undefined;
  }
}

/** The action's result, or undefined if it failed with one of these errnos. */
export function tolerating<T>(codes: readonly string[], action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (codes.includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}
