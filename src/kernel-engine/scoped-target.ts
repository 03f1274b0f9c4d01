// The process of a scoped run: how its hits are told from others', and how long the run lasts.
import { StdioOptions, spawn } from 'node:child_process';
import { UserError, tolerating } from '../base/errors';
import { Scope } from '../ebpf/handlers';
import { CommandError, WNOHANG, onEndingSignals, relaySignals, statusOf } from '../engine/command';
import { ScopedTarget } from '../engine/engine';
import { syscall } from '../system/native';
import { onProcessEnd, readProcess, statusField } from '../system/processes';

const PR_SET_CHILD_SUBREAPER = 36;

export function scopeOf(target: ScopedTarget): Exclude<Scope, { kind: 'all' }> {
  if ('command' in target) return { kind: 'descendants', pid: process.pid };
  const pid = statusField(target.pid, 'Tgid');
  if (pid === undefined) throw new UserError(`there is no process ${target.pid}; check its id with ps`);
  return { kind: target.children ? 'tree' : 'process', pid: Number(pid) };
}

/** Orphans come to us, so that they stay in scope. Node reaps only the children that it started. */
function reapOrphans(command: number | undefined): void {
  const children = readProcess(process.pid, `task/${process.pid}/children`).split(' ').filter(Boolean).map(Number);
  for (const child of children) {
    const isOrphan = child !== command && !statusField(child, 'Name')?.startsWith('dprobes');
    if (isOrphan) tolerating(['ECHILD'], () => syscall('wait4', child, 0, WNOHANG, 0));
  }
}

/** Makes us the parent of the command's orphans, until the returned function is called. */
export function adoptOrphans(command: () => number | undefined): () => void {
  const reap = (): void => reapOrphans(command());
  syscall('prctl', PR_SET_CHILD_SUBREAPER, 1);
  process.on('SIGCHLD', reap);
  return () => {
    process.off('SIGCHLD', reap);
    syscall('prctl', PR_SET_CHILD_SUBREAPER, 0);
  };
}

/** Runs the command to its end, and gives its status as a shell would. `onKilled` is called if a signal ended it. */
export async function runCommand(
  [file, ...args]: readonly string[],
  stdio: StdioOptions,
  onKilled: () => void,
): Promise<number> {
  let child: ReturnType<typeof spawn> | undefined;
  const stopAdopting = adoptOrphans(() => child?.pid);
  const stopRelaying = relaySignals((signal) => child?.kill(signal));
  try {
    child = spawn(file, args, { stdio });
    const status = await statusOf(child);
    if (status !== child.exitCode) onKilled();
    return status;
  } catch (error) {
    throw new CommandError(file, error);
  } finally {
    stopAdopting();
    stopRelaying();
  }
}

/** Waits until the process ends, or a signal or `timeUp` tells us to. `onWaiting` is called once all would be noticed. */
export function awaitProcess(pid: number, onWaiting: () => void, timeUp: Promise<void>): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      stopWatching?.();
      stopListening();
      resolve();
    };
    const stopListening = onEndingSignals(finish);
    const stopWatching = tolerating(['ESRCH'], () => onProcessEnd(pid, finish));
    void timeUp.then(finish);
    if (stopWatching) onWaiting();
    else finish();
  });
}
