// How large the memory that we share with a target may be. native/tracer/control/memory_limits.cc sees to limits
// that come later.
import { ScopedTarget } from '../engine/engine';
import { limitOf } from '../system/limits';
import { statusField } from '../system/processes';

/** We take one part in this many of what a target has left. */
const SHARE = 16;
const CAP_IPC_LOCK = 14n;

const bytesIn = (pid: number, field: string): number => parseInt(statusField(pid, field) ?? '0') * 1024;

function leftTo(pid: number): number {
  const [mapped, locked] = [bytesIn(pid, 'VmSize'), bytesIn(pid, 'VmLck')];
  const mayLockAny = (BigInt(`0x${statusField(pid, 'CapEff') ?? 0}`) >> CAP_IPC_LOCK) & 1n;
  // After mlockall, what we map may be locked too.
  const lockable = locked > mapped / 2 && !mayLockAny ? limitOf(pid, 'locked memory') - locked : Infinity;
  return Math.min(limitOf(pid, 'address space') - mapped, lockable);
}

/** In bytes. A command inherits our limits. */
export function roomIn(target: ScopedTarget): number {
  return ('pid' in target ? leftTo(target.pid) : limitOf(process.pid, 'address space')) / SHARE;
}
