// `-F`: with `-o` the run goes on in a process of its own, and without it the script is inserted.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { lazy } from '../../support/base/collections';
import { UserError, causeOf, tolerating } from '../../support/base/errors';
import { BoundProgram } from '../../model/program/binding';
import { StateDirectory } from '../../run/installed/state/directory';
import { actionsOf } from '../../run/script/requests';
import { keepDescriptorsFromChildren, syscall } from '../../support/system/native';
import { ExitStatus, print, printError } from '../output';
import { StapOptions } from './options';
import { withTime } from './output-file';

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
  let isLive = false;
  await Promise.race([exited, live && once(live, 'data').then(() => (isLive = true))]);
  // One more turn of the event loop reads what the child wrote before that, whichever event came first.
  await new Promise((resolve) => setTimeout(resolve));
  await new Promise(setImmediate);
  for (const stream of child.stdio) stream?.destroy();
  if (!isLive) return exited;
  child.unref();
  print(String(child.pid));
  return ExitStatus.Done;
}

/**
 * Opens the file beside the output that takes a detached run's warnings and errors, and what the commands of system()
 * print. A new one is removed at the end if it is empty, unless those commands may still write to it.
 */
export function openMessageFile(outputFile: string, script: BoundProgram): number {
  const isDevice = fs.statSync(outputFile, { throwIfNoEntry: false })?.isCharacterDevice();
  const file = path.resolve(isDevice ? '/dev/null' : `${withTime(outputFile)}.err`);
  const mayRemove = !fs.existsSync(file) && !actionsOf(script).includes('system');
  process.once('exit', () => {
    if (mayRemove && fs.statSync(file, { throwIfNoEntry: false })?.size === 0) fs.rmSync(file);
  });
  try {
    return fs.openSync(file, 'a');
  } catch (error) {
    throw new UserError(`cannot write the warnings of -F to ${file}: ${causeOf(error)}; give -o another file`);
  }
}

/** Lets the starter go, and sends later messages to the descriptor. */
export function tellStarter(messageFile: number): void {
  syscall('dup2', messageFile, 2);
  tolerating(['EPIPE'], () => fs.writeSync(LIVE_FD, '\n'));
  fs.closeSync(LIVE_FD);
}

export async function insertDetached(script: BoundProgram, stap: StapOptions): Promise<number> {
  if (process.geteuid?.() !== 0)
    throw new UserError('-F without -o inserts the script, which needs root; give -o FILE');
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
