// The process of a scoped run: how its hits are told from others', and how long the run lasts.
import { StdioOptions, spawn } from 'node:child_process';
import os from 'node:os';
import { UserError, tolerating } from '../base/errors';
import { Scope } from '../ebpf/handlers';
import { CommandError, onEndingSignals, relaySignals } from '../engine/command';
import { ScopedTarget } from '../engine/engine';
import { syscall } from '../system/native';
import { onProcessEnd, readProcess, statusField } from '../system/processes';

const PR_SET_CHILD_SUBREAPER = 36;
const [WNOHANG, WEXITED, WNOWAIT] = [1, 4, 0x1000000];
const [P_PID, CLD_EXITED] = [1, 1];

export function scopeOf(target: ScopedTarget): Scope {
  if ('command' in target) return { kind: 'descendants', pid: process.pid };
  const pid = statusField(target.pid, 'Tgid');
  if (pid === undefined) throw new UserError(`there is no process ${target.pid}; check its id with ps`);
  return { kind: 'process', pid: Number(pid) };
}

/** Orphans come to us, so that they stay in scope. Node reaps only the children that it started. */
function reapOrphans(command: number | undefined): void {
  const children = readProcess(process.pid, `task/${process.pid}/children`).split(' ').filter(Boolean).map(Number);
  for (const child of children) {
    const isOrphan = child !== command && !statusField(child, 'Name')?.startsWith('dprobes');
    if (isOrphan) tolerating(['ECHILD'], () => syscall('wait4', child, 0, WNOHANG, 0));
  }
}

/** The signal that ended a child that is not yet reaped. Node reports a real-time signal as exit status 0. */
function fatalSignalOf(child: number): number | undefined {
  const info = new Int32Array(32);
  tolerating(['ECHILD'], () => syscall('waitid', P_PID, child, info, WEXITED | WNOHANG | WNOWAIT, 0));
  const [, , code, , pid, , status] = info;
  return pid === child && code !== CLD_EXITED ? status : undefined;
}

/** Runs the command to its end, and gives its status as a shell would. */
export async function runCommand([file, ...args]: readonly string[], stdio: StdioOptions): Promise<number> {
  syscall('prctl', PR_SET_CHILD_SUBREAPER, 1);
  let child: ReturnType<typeof spawn> | undefined;
  const reap = (): void => reapOrphans(child?.pid);
  const stopRelaying = relaySignals((signal) => child?.kill(signal));
  process.on('SIGCHLD', reap);
  try {
    return await new Promise((resolve, reject) => {
      child = spawn(file, args, { stdio });
      child.on('error', reject);
      const { pid } = child;
      if (pid === undefined) return;
      let fatal: number | undefined;
      // Node handles SIGCHLD, and reaps, after the other events of a turn.
      const stopWatching = onProcessEnd(pid, () => (fatal = fatalSignalOf(pid)));
      child.on('exit', (code, signal) => {
        stopWatching();
        const number = signal ? os.constants.signals[signal] : fatal;
        resolve(number === undefined ? Number(code) : 128 + number);
      });
    });
  } catch (error) {
    throw new CommandError(file, error);
  } finally {
    process.off('SIGCHLD', reap);
    stopRelaying();
    syscall('prctl', PR_SET_CHILD_SUBREAPER, 0);
  }
}

/** Waits until the process ends or a signal tells us to. `onWaiting` is called once both would be noticed. */
export function awaitProcess(pid: number, onWaiting: () => void): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      stopWatching?.();
      stopListening();
      resolve();
    };
    const stopListening = onEndingSignals(finish);
    const stopWatching = tolerating(['ESRCH'], () => onProcessEnd(pid, finish));
    if (stopWatching) onWaiting();
    else finish();
  });
}
