// `-F`: with `-o` the run goes on in a process of its own, and without it the script is inserted.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { lazy } from '../../support/base/collections';
import { closing } from '../../support/base/descriptors';
import { tolerating } from '../../support/base/errors';
import { BoundProgram } from '../../model/program/binding';
import { StateDirectory } from '../../run/installed/state/directory';
import { keepDescriptorsFromChildren, syscall } from '../../support/system/native';
import { ExitStatus, print, printError } from '../output';
import { StapOptions } from './options';

const COMMAND = path.join(__dirname, '../../../bin/dprobes-stap.js');
/** Holds the id of the process that waits for the probes to be live. A nested run has another parent. */
const STARTER = 'DPROBES_STAP_STARTER';
const LIVE_FD = 3;
/** As much as SystemTap's flight recorder keeps. */
const RECORDER_BYTES = 16 << 20;

export const isDetached = lazy(() => process.env[STARTER] === String(process.ppid));

/** Runs the same command line in a new session, and prints its process id once the probes are live. */
export async function runDetached(argv: readonly string[]): Promise<number> {
  keepDescriptorsFromChildren();
  // No output of ours is passed on, or `pid=$(stap -F …)` would wait for the run's end.
  const child = spawn(process.execPath, [COMMAND, ...argv], {
    detached: true,
    env: { ...process.env, [STARTER]: String(process.pid) },
    stdio: ['inherit', 'ignore', 'pipe', 'pipe'],
  });
  const [, , messages, live] = child.stdio;
  messages?.on('data', (bytes: Buffer) => fs.writeSync(2, bytes));
  const exited = once(child, 'exit').then(([status]) => Number(status ?? ExitStatus.Failed));
  const status = await Promise.race([exited, live && once(live, 'data').then(() => undefined)]);
  // The messages that came before it are ready to be read.
  await new Promise((resolve) => setTimeout(resolve));
  await new Promise(setImmediate);
  for (const stream of child.stdio) stream?.destroy();
  if (typeof status === 'number') return status;
  child.unref();
  print(String(child.pid));
  return ExitStatus.Done;
}

/** Lets the starter go. Later warnings and errors go to a file beside the output, which stays only if there are any. */
export function tellStarter(outputFile: string | undefined): void {
  if (!isDetached() || outputFile === undefined) return;
  const file = path.resolve(outputFile.startsWith('/dev/') ? '/dev/null' : `${outputFile}.err`);
  closing(fs.openSync(file, 'a'), (fd) => syscall('dup2', fd, 2));
  process.once('exit', () => {
    const stats = fs.statSync(file, { throwIfNoEntry: false });
    if (stats?.isFile() && stats.size === 0) fs.rmSync(file);
  });
  tolerating(['EPIPE'], () => fs.writeSync(LIVE_FD, '\n'));
  fs.closeSync(LIVE_FD);
}

export async function insertDetached(script: BoundProgram, stap: StapOptions): Promise<number> {
  const { insertScripts } = await import('../script.js');
  const { name } = script.binding;
  const log = new StateDirectory().file(`${name}.log`);
  const options = {
    '--guru': true,
    '--log-to': log,
    '--max-size': RECORDER_BYTES,
    '--engine': stap.engine,
    '--fast-returns': stap.fastReturns,
    '--for': stap.timeoutSeconds && stap.timeoutSeconds * 1000,
  };
  const status = await insertScripts({ mode: '--apply-ppdf', operand: name, options }, [script]);
  printError(`Its newest output is in ${log}. End it with "dprobes --remove --name ${name}".`);
  return status;
}
