// The exit status of a run's command, and the signals that end a run.
import type { ChildProcess } from 'node:child_process';
import os from 'node:os';
import { UserError, causeOf, errorCode, tolerating } from '../support/base/errors';
import { ignoresHangUp } from '../support/system/inheritance';
import { syscall } from '../support/system/native';
import { onProcessEnd } from '../support/system/processes';

const [P_PID, CLD_EXITED] = [1, 1];
export const [WNOHANG, WEXITED, WNOWAIT] = [1, 4, 0x1000000];

/** The command of a scoped run could not be started. The status is the shell's: 127 if it was not found, else 126. */
export class CommandError extends UserError {
  readonly exitStatus: number;

  constructor(command: string, error: unknown) {
    const missing = errorCode(error) === 'ENOENT';
    super(`cannot run ${command}: ${missing ? 'command not found' : causeOf(error)}`);
    this.exitStatus = missing ? 127 : 126;
  }
}

/** The signal that ended a child that is not yet reaped. Node reports a real-time signal as exit status 0. */
function fatalSignalOf(child: number): number | undefined {
  const info = new Int32Array(32);
  tolerating(['ECHILD'], () => syscall('waitid', P_PID, child, info, WEXITED | WNOHANG | WNOWAIT, 0));
  const [, , code, , pid, , status] = info;
  return pid === child && code !== CLD_EXITED ? status : undefined;
}

/** The status of a child that was just spawned, as a shell would give it. After `abandon`, we may exit before it. */
export function statusOf(child: ChildProcess): { status: Promise<number>; abandon(): void } {
  const { pid } = child;
  let fatal: number | undefined;
  // Node reaps a child after the other events of an event-loop turn, so this callback can still read its status.
  const stopWatching = pid === undefined ? undefined : onProcessEnd(pid, () => (fatal = fatalSignalOf(pid)));
  const status = new Promise<number>((resolve, reject) => {
    child.on('error', reject).on('exit', (code, signal) => {
      stopWatching?.();
      const number = signal ? os.constants.signals[signal] : fatal;
      resolve(number === undefined ? Number(code) : 128 + number);
    });
  });
  const abandon = (): void => {
    stopWatching?.();
    child.unref();
  };
  return { status, abandon };
}

/** Hands the signals that would end us to `receive` instead, until the returned function is called. */
export function onEndingSignals(receive: (signal: NodeJS.Signals) => void): () => void {
  const signals = ['SIGINT', 'SIGTERM', 'SIGQUIT', ...(ignoresHangUp() ? [] : ['SIGHUP'])];
  for (const signal of signals) process.on(signal, receive);
  return () => signals.forEach((signal) => process.off(signal, receive));
}
