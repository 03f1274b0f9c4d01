// Runs the system's C preprocessor or compiler on a user's text, within limits and in a private folder.
import { spawnSync, SpawnSyncReturns } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { causeOf, errorCode, UserError } from '../../support/base/errors';
import { MAX_CPP_MEMORY, MAX_CPP_SECONDS, MAX_SOURCE_BYTES } from './limits';

export function findCommand(name: string): string | undefined {
  const folders = (process.env.PATH ?? '/usr/bin:/bin').split(':').filter((folder) => path.isAbsolute(folder));
  return folders.map((folder) => path.join(folder, name)).find(existsSync);
}

/** `folder` takes the tool's own temporary files. */
export function runLimited(words: readonly string[], folder: string, input = ''): SpawnSyncReturns<string> {
  // The work is done by a child of the tool, which a timeout would leave running; resource limits reach it.
  const prlimit = findCommand('prlimit');
  const limits = prlimit ? [prlimit, `--as=${MAX_CPP_MEMORY}`, `--cpu=${MAX_CPP_SECONDS}`, '--core=0'] : [];
  const [command, ...rest] = [...limits, ...words];
  return spawnSync(command, rest, {
    input,
    stdio: [input === '' ? 'ignore' : 'pipe', 'pipe', 'pipe'],
    encoding: 'utf8',
    env: { PATH: process.env.PATH, CPATH: process.env.CPATH, LC_ALL: 'C', TMPDIR: folder },
    maxBuffer: MAX_SOURCE_BYTES,
    timeout: 3 * MAX_CPP_SECONDS * 1000,
  });
}

/** `what` names the files, for the error if they cannot be written. */
export function inScratchFolder<T>(what: string, action: (folder: string) => T): T {
  let folder: string | undefined;
  try {
    folder = mkdtempSync(path.join(path.resolve(tmpdir()), 'dprobes-cpp-'));
    return action(folder);
  } catch (error) {
    if (!errorCode(error)) throw error;
    throw new UserError(`cannot write ${what} in ${tmpdir()}: ${causeOf(error)}; set TMPDIR to another folder`);
  } finally {
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}
