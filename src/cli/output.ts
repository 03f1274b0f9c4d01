// Writes without Node's streams, which would make descriptors that the probed command shares non-blocking.
import fs from 'node:fs';
import { UserError, causeOf, errorCode } from '../base/errors';
import { printable } from '../base/text';
import { pauseThread } from '../system/processes';

export const ExitStatus = { Done: 0, Failed: 1, Usage: 2, NotAllApplied: 3, ScopedRunFailed: 125 } as const;

const RETRY_MS = 5;

/** False if the reader has gone. */
export function writeAll(fd: number, text: string | Buffer): boolean {
  const bytes = typeof text === 'string' ? Buffer.from(text) : text;
  for (let written = 0; written < bytes.length;) {
    try {
      written += fs.writeSync(fd, bytes, written);
    } catch (error) {
      if (errorCode(error) === 'EPIPE' || (fd === 2 && errorCode(error) !== 'EAGAIN')) return false;
      if (errorCode(error) !== 'EAGAIN')
        throw new UserError(`cannot write to ${fd === 1 ? 'standard output' : 'the output file'}: ${causeOf(error)}`);
      pauseThread(RETRY_MS);
    }
  }
  return true;
}

const ended = (text: string): string => (text === '' || text.endsWith('\n') ? text : `${text}\n`);

export function print(text: string): boolean {
  return writeAll(1, ended(text));
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value));
}

export function printError(text: string): void {
  writeAll(2, ended(text));
}

/** Further lines are indented, so that a name with a line break in it cannot pass for a message of its own. */
export function notify(message: string): void {
  const lines = message.split(/\n(?: {2})?/).map(printable);
  printError(`dprobes: ${lines.join('\n  ')}`);
}
