// The jumps and breakpoints that the tracer puts into processes, for the check that they are still there.
import { countUpTo } from '../base/collections';
import { Patch, PatchedFile } from '../engine/patches';
import { Plan } from '../plan/plan';
import { hasOurName, isTracedByUs, statusField, threadIds } from '../system/processes';
import { Surveyed } from './survey';
import { UnitSite } from './traps';

/** The tracer, which the keeper traces, has no patches, nor has one that we let go. A stopped one may be getting them. */
function isDueIn(pid: number): boolean {
  const isRunning = (task: number): boolean => !statusField(task, 'State')?.startsWith('t');
  const threads = threadIds(pid);
  return !hasOurName(pid) && threads.some(isTracedByUs) && threads.every(isRunning);
}

export function tracedPatches(
  modules: readonly Surveyed[],
  plans: readonly Plan[],
  isActive: (site: UnitSite) => boolean,
): PatchedFile[] {
  return modules.map(({ module, file, traps, jumps, reasons }) => {
    const patches = traps.map((trap): Patch => {
      const { item, sites } = trap;
      const jump = reasons.has(trap) ? undefined : jumps[countUpTo(jumps, item.address, ({ address }) => address) - 1];
      const { fileOffset, bytes } = jump ?? item;
      const { location } = plans[sites[0].unit].places[sites[0].place];
      return { fileOffset, bytes, location, isLive: () => sites.every(isActive) };
    });
    return { name: module.name, path: file.path, identity: file.identity, patches, isDueIn };
  });
}
