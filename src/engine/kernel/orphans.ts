// As a subreaper we inherit a command's orphans, which keeps them in scope. Node reaps only the children that it started.
import type { ChildProcess } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { tolerating } from '../../support/base/errors';
import { syscall } from '../../support/system/native';
import { ownChildren } from '../../support/system/processes';
import { WNOHANG } from '../command';

const PR_SET_CHILD_SUBREAPER = 36;

/**
 * Makes us the parent of our descendants' orphans, and reaps those, until the returned function is called. Node's own
 * children must be left to it: it would wait for ever for one whose status we had taken.
 */
export function adoptOrphans(): () => void {
  let earlier = ownChildren();
  const spawned = new Set<ChildProcess>();
  const noteSpawn = (message: unknown): void => {
    const { process: child } = message as { process: ChildProcess };
    spawned.add(child.once('exit', () => spawned.delete(child)));
  };
  const reap = (): void => {
    const children = ownChildren();
    earlier = earlier.filter((pid) => children.includes(pid));
    const ours = new Set([...earlier, ...[...spawned].map(({ pid }) => pid)]);
    for (const pid of children) if (!ours.has(pid)) tolerating(['ECHILD'], () => syscall('wait4', pid, 0, WNOHANG, 0));
  };
  subscribe('child_process', noteSpawn);
  syscall('prctl', PR_SET_CHILD_SUBREAPER, 1);
  process.on('SIGCHLD', reap);
  return () => {
    process.off('SIGCHLD', reap);
    syscall('prctl', PR_SET_CHILD_SUBREAPER, 0);
    unsubscribe('child_process', noteSpawn);
  };
}
