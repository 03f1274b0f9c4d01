// The target of a scoped run: how its hits are told from others'.
import { tolerating } from '../base/errors';
import { Scope } from '../ebpf/handlers';
import { WNOHANG } from '../engine/command';
import { ScopedTarget } from '../engine/engine';
import { syscall } from '../system/native';
import { ownChildren, processOf, statusField } from '../system/processes';

const PR_SET_CHILD_SUBREAPER = 36;

export function scopeOf(target: ScopedTarget): Exclude<Scope, { kind: 'all' }> {
  if ('command' in target) return { kind: 'descendants', pid: process.pid };
  return { kind: target.children ? 'tree' : 'process', pid: processOf(target.pid) };
}

/** As a subreaper we inherit orphans, which keeps them in scope. Node reaps only the children that it started. */
function reapOrphans(command: number | undefined): void {
  for (const child of ownChildren()) {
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
