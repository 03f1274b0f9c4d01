// Whether a process's seccomp filters leave room for the jump.
import { spawnSync } from 'node:child_process';
import { builtFile, helperEnvironment } from '../system/native';
import { statusField, threadIds } from '../system/processes';

/** Only a tracer can read a filter. Our own pid stands for a command that we would start, which inherits our filters. */
export function filtersAllowJump(pid: number): boolean {
  if (threadIds(pid).every((tid) => statusField(tid, 'Seccomp') === '0')) return true;
  const target = pid === process.pid ? 0 : pid;
  return (
    spawnSync(builtFile('dprobes-tracer'), ['filters', String(target)], { env: helperEnvironment(), stdio: 'ignore' })
      .status === 0
  );
}
