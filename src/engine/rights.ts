// Why a process may not be traced, and what to do about it.
import fs from 'node:fs';
import { UserError, tolerating } from '../support/base/errors';
import { printable } from '../support/base/text';
import { statusField } from '../support/system/processes';

const CAP_SYS_PTRACE = 19n;
const YAMA = 'kernel.yama.ptrace_scope';

/** What decides whether we may trace a process. */
export interface Rights {
  readonly yamaScope: number;
  readonly mayTraceAny: boolean;
  readonly uid: number;
}

export function currentRights(): Rights {
  const scope = tolerating(['ENOENT', 'EACCES'], () => fs.readFileSync('/proc/sys/kernel/yama/ptrace_scope', 'latin1'));
  const capabilities = BigInt(`0x${statusField(process.pid, 'CapEff') ?? 0}`);
  return {
    yamaScope: Number(scope ?? 0),
    mayTraceAny: ((capabilities >> CAP_SYS_PTRACE) & 1n) === 1n,
    uid: process.getuid?.() ?? 0,
  };
}

/** What Yama has against tracing a command that we start, or a process that is running already. */
export function yamaObstacle({ yamaScope, mayTraceAny }: Rights, target: 'command' | 'pid'): string | undefined {
  if (yamaScope >= 3)
    return `Yama forbids all tracing until the next boot (${YAMA} is 3); use the kernel engine, as root`;
  if (mayTraceAny || yamaScope === 0) return undefined;
  if (yamaScope === 2) return `Yama lets only root trace (${YAMA} is 2); run as root, or have root set it to 0`;
  return target === 'pid'
    ? `Yama lets you trace only what you start (${YAMA} is 1); use "-- COMMAND", run as root, or have root set it to 0`
    : undefined;
}

function whyNot(pid: number, rights: Rights, target: 'command' | 'pid'): string {
  const tracer = Number(statusField(pid, 'TracerPid') ?? 0);
  if (tracer !== 0) {
    const name = printable(statusField(tracer, 'Name') ?? 'unknown');
    return `it is already traced by process ${tracer} (${name}); detach that first, or use the kernel engine, as root`;
  }
  const uids = (statusField(pid, 'Uid') ?? '').split('\t').slice(0, 3).map(Number);
  const other = uids.find((uid) => uid !== rights.uid);
  if (!rights.mayTraceAny && other !== undefined) return `it belongs to user ${other}; run as that user, or as root`;
  if (statusField(pid, 'VmSize') === undefined) return 'it is a kernel thread, or has ended';
  const isShielded = fs.statSync(`/proc/${pid}/mem`, { throwIfNoEntry: false })?.uid !== rights.uid;
  if (!rights.mayTraceAny && isShielded)
    return 'it has changed its privileges or made itself not dumpable; run as root';
  return (
    yamaObstacle(rights, target) ??
    'a seccomp filter or security module forbids ptrace; allow it (in a container: --cap-add SYS_PTRACE), or use the kernel engine'
  );
}

export function cannotTrace(pid: number, target: 'command' | 'pid', rights = currentRights()): UserError {
  if (statusField(pid, 'Pid') === undefined) return new UserError(`there is no process ${pid}; check its id with ps`);
  const what = target === 'pid' ? `process ${pid}` : 'the command';
  return new UserError(`cannot trace ${what}: ${whyNot(pid, rights, target)}`);
}
