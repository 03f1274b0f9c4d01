// The library inserts and removes probes by running `dprobes`. Probes never fire in a process of that name, and it can
// wait for locks and hold file leases without disturbing the caller's event loop, signals or descriptors.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { PACKAGE_ROOT } from '../support/base/code-cache';
import { UserError } from '../support/base/errors';
import { ExitStatus } from '../cli/output';

const DPROBES = path.join(PACKAGE_ROOT, 'bin/dprobes.js');

/** Which installation a call is about. */
export interface Scope {
  /** By default `$DPROBES_STATE_DIR`, or else /run/dprobes. */
  readonly stateDirectory?: string;
  readonly set?: string;
}

export interface Outcome {
  /** False if some probe got a state such as MISMATCH. The others are live, and `messages` has the causes. */
  readonly allApplied: boolean;
  /** The lines that the command would have written to standard error. */
  readonly messages: readonly string[];
}

/** A list gives its option once for each item; `false` and `undefined` give none. */
export type Flags = Record<string, string | number | boolean | readonly string[] | undefined>;

function wordsOf(flags: Flags): string[] {
  return Object.entries(flags).flatMap(([name, value]) => {
    if (value === undefined || value === false) return [];
    // The command takes off one pair of quotes, so whatever is inside them arrives as it is.
    return value === true ? [name] : [value].flat().map((each) => `${name}="${each}"`);
  });
}

/** Throws a UserError with the command's message if the command failed. */
export async function runCommand(flags: Flags, { stateDirectory, set }: Scope): Promise<Outcome & { output: string }> {
  const env = stateDirectory === undefined ? process.env : { ...process.env, DPROBES_STATE_DIR: stateDirectory };
  const args = [DPROBES, ...wordsOf({ ...flags, '--set': set })];
  const child = spawn(process.execPath, args, { env, stdio: ['ignore', 'pipe', 'pipe'] });
  const [output, errors, [status, signal]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ]);
  const lines = errors.split('\n').filter((line) => line !== '' && !line.startsWith('Try "dprobes --help"'));
  const messages = lines.map((line) => line.replace(/^dprobes: /, ''));
  if (status !== ExitStatus.Done && status !== ExitStatus.NotAllApplied) {
    throw new UserError(messages.join('\n') || `dprobes ended with ${status ?? signal}`);
  }
  return { output, messages, allApplied: status === ExitStatus.Done };
}
