// A uprobe on an instruction that the process engine has replaced in some process would kill that process.
import { remembered } from '../base/collections';
import { Plan } from '../plan/plan';
import { isPatched } from '../engine/site-locks';
import { Refusal } from '../program/binding';

const PATCHED: Refusal = {
  status: 'EXCLUDED REGION',
  cause:
    'a scoped run or an inserted program on the process engine has patched this instruction; try again when that run has ended, or remove that program',
};

/** By place. `fileOf` gives the descriptor of the module's file, or of a companion. */
export function patchedPlaces(plan: Plan, fileOf: (companion?: number) => number): Map<number, Refusal> {
  const refusals = new Map<number, Refusal>();
  const hasLocks = new Map<number, boolean>();
  for (const { place, trigger } of plan.sites) {
    if (trigger.kind !== 'breakpoint') continue;
    const fd = fileOf(trigger.companion);
    if (!remembered(hasLocks, fd, () => isPatched(fd, 0n, 0))) continue;
    if (isPatched(fd, trigger.fileOffset, Math.max(1, trigger.bytes.length))) refusals.set(place, PATCHED);
  }
  return refusals;
}
