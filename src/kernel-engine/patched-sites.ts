// A uprobe on an instruction that the process engine has replaced in some process would kill that process. So a run of
// that engine locks each range that it patches, far past the end of the file, and we ask before we attach.
import { remembered } from '../base/collections';
import { tolerating } from '../base/errors';
import { Plan } from '../plan/plan';
import { Refusal } from '../program/binding';
import { structOf } from '../system/bpf';
import { syscall } from '../system/native';

const LOCKS_START = 1n << 40n;
const F_OFD_GETLK = 36;
const [WRITE_LOCK, UNLOCKED] = [1, 2];

const PATCHED: Refusal = {
  status: 'EXCLUDED REGION',
  cause: 'a scoped run on the process engine has patched this instruction; try again when that run has ended',
};

/** A length of 0 reaches to the end. */
function isLocked(fd: number, fileOffset: bigint, length: number): boolean {
  const lock = structOf(32, { 0: WRITE_LOCK, 8: LOCKS_START + fileOffset, 16: BigInt(length) });
  const answer = tolerating(['EINVAL', 'ENOLCK', 'ENOSYS', 'ENOTSUP'], () => syscall('fcntl', fd, F_OFD_GETLK, lock));
  return answer !== undefined && lock.readInt16LE(0) !== UNLOCKED;
}

/** By place. `fileOf` gives the descriptor of the module's file, or of a companion. */
export function patchedPlaces(plan: Plan, fileOf: (companion?: number) => number): Map<number, Refusal> {
  const refusals = new Map<number, Refusal>();
  const hasLocks = new Map<number, boolean>();
  for (const { place, trigger } of plan.sites) {
    if (trigger.kind !== 'breakpoint') continue;
    const fd = fileOf(trigger.companion);
    if (!remembered(hasLocks, fd, () => isLocked(fd, 0n, 0))) continue;
    if (isLocked(fd, trigger.fileOffset, Math.max(1, trigger.bytes.length))) refusals.set(place, PATCHED);
  }
  return refusals;
}
