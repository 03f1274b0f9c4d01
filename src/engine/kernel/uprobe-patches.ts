// The breakpoints that a plan's uprobes have put into processes, and how to restore one that a process has lost.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { pathOfDescriptor } from '../../support/base/descriptors';
import { errorCode } from '../../support/base/errors';
import { Patch, PatchedFile } from '../patches';
import { Breakpoint, Plan } from '../../model/plan/plan';
import { openUprobeEvent, uprobeEventType } from './attach/uprobe';
import { modulesOf } from './probed-file';
import { sharingSemaphores } from './semaphores';

const close = promisify(fs.close);
/** Each close waits for a grace period. */
const EVENTS_AT_ONCE = 32;

/** `fileFds` are the descriptors of the module and its companions. They are used only while a place is live. */
export function uprobePatches(
  plan: Plan,
  fileFds: readonly number[],
  isLive: (place: number) => boolean,
): PatchedFile[] {
  const withSemaphore = sharingSemaphores(plan);
  return modulesOf(plan).flatMap(({ name, file }, index) => {
    const breakpoints = new Map<Patch, Breakpoint>();
    for (const { place, trigger } of plan.sites) {
      if (trigger.kind !== 'breakpoint' || (trigger.companion ?? -1) + 1 !== index) continue;
      const { fileOffset, bytes } = trigger;
      const { location } = plan.places[place];
      breakpoints.set({ fileOffset, bytes, location, isLive: () => isLive(place) }, trigger);
    }
    // Open and close a second event. The kernel writes the breakpoint for each new consumer of a uprobe, and leaves it
    // in while any consumer remains.
    const rewrite = async (task: number, patch: Patch): Promise<void> => {
      const [breakpoint, type] = [breakpoints.get(patch), uprobeEventType()];
      if (!breakpoint || type === undefined || !patch.isLive()) return;
      try {
        await close(openUprobeEvent(type, pathOfDescriptor(fileFds[index]), withSemaphore(breakpoint), task));
      } catch (error) {
        // The caller looks at the memory again, and reports what is still missing.
        if (!errorCode(error)) throw error;
      }
    };
    const putBack = async (task: number, patches: readonly Patch[]): Promise<void> => {
      for (let at = 0; at < patches.length; at += EVENTS_AT_ONCE) {
        await Promise.all(patches.slice(at, at + EVENTS_AT_ONCE).map((patch) => rewrite(task, patch)));
      }
    };
    if (!file || breakpoints.size === 0) return [];
    return { name, path: file.path, identity: file.identity, patches: [...breakpoints.keys()], putBack };
  });
}
