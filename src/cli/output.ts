// Prints messages and results. It avoids Node's streams, which would make descriptors that the probed command shares
// non-blocking.
import fs from 'node:fs';
import { UserError, causeOf, errorCode } from '../support/base/errors';
import { printable } from '../support/base/text';
import { pauseThread } from '../support/system/processes';

export const ExitStatus = { Done: 0, Failed: 1, Usage: 2, NotAllApplied: 3, ScopedRunFailed: 125 } as const;

const RETRY_MS = 5;

/** False if the reader has gone. */
export function writeAll(fd: number, text: string | Buffer): boolean {
  const bytes = typeof text === 'string' ? Buffer.from(text) : text;
  for (let written = 0; written < bytes.length;) {
    try {
      written += fs.writeSync(fd, bytes, written);
    } catch (error) {
      if (errorCode(error) === 'EAGAIN') pauseThread(RETRY_MS);
      else if (errorCode(error) === 'EPIPE' || fd === 2) return false;
      else
        throw new UserError(`cannot write to ${fd === 1 ? 'standard output' : 'the output file'}: ${causeOf(error)}`);
    }
  }
  return true;
}

const withNewline = (text: string): string => (text === '' || text.endsWith('\n') ? text : `${text}\n`);

export function print(text: string): boolean {
  return writeAll(1, withNewline(text));
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value));
}

export function printError(text: string): void {
  writeAll(2, withNewline(text));
}

/** Further lines are indented, so that a name with a line break in it cannot pass for a message of its own. */
export function notify(message: string): void {
  const lines = message.split(/\n(?: {2})?/).map(printable);
  printError(`dprobes: ${lines.join('\n  ')}`);
}

/** The message for an error that ends a command. */
export function describeFailure(error: unknown): string {
  if (error instanceof UserError) return error.message;
  if (error instanceof Error && errorCode(error) !== undefined && 'syscall' in error) {
    return `${error.syscall}${'path' in error ? ` ${error.path}` : ''} failed: ${causeOf(error)}`;
  }
  return `internal error: ${causeOf(error)}; please report it, with the output under DPROBES_DEBUG=1`;
}
