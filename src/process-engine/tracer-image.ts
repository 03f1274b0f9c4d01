// A plan as the tracer reads it: `Session::readPlan` in native/tracer/session.cc.
import { RunOptions } from '../engine/engine';
import { Breakpoint, ModuleFile, Plan, Trigger, Watchpoint } from '../plan/plan';
import { ImageWriter } from './image';
import { programImage } from './program-image';
import { displace } from './slots';

interface Group<T> {
  readonly item: T;
  readonly sites: number[];
}

/** The live sites that have an item, by that item's key. */
function groupSites<T>(
  plan: Plan,
  itemOf: (trigger: Trigger) => T | undefined,
  keyOf: (item: T) => unknown,
): Group<T>[] {
  const groups = new Map<unknown, Group<T>>();
  plan.sites.forEach(({ place, trigger }, site) => {
    const item = itemOf(trigger);
    if (item === undefined || plan.places[place].settings.maxHits === 0n) return;
    const group = groups.get(keyOf(item)) ?? { item, sites: [] };
    groups.set(keyOf(item), group);
    group.sites.push(site);
  });
  return [...groups.values()];
}

/** One for each debug register that the plan asks for, in the order of the file. */
function watchGroups(plan: Plan): Group<Watchpoint>[] {
  return groupSites(
    plan,
    (trigger) => (trigger.kind === 'watchpoint' ? trigger : undefined),
    (watchpoint) => watchpoint,
  );
}

const DR7_LENGTHS: Readonly<Record<number, number>> = { 1: 0, 2: 1, 4: 3, 8: 2 };

function watchCondition({ access, length }: Watchpoint): number {
  return access === 'x' ? 0 : (DR7_LENGTHS[length] << 2) | (access === 'w' ? 1 : 3);
}

export function tracerImage(plan: Plan, file: ModuleFile, options: RunOptions): Buffer {
  const image = new ImageWriter();
  const writeSites = (sites: readonly number[]): ImageWriter => image.list(sites, (site) => image.words(site));
  const asBreakpoint = (trigger: Trigger): Breakpoint | undefined =>
    trigger.kind === 'breakpoint' ? trigger : undefined;
  const byAddress = (item: { address: bigint }): bigint => item.address;

  image.bytes(programImage(plan));
  image.words(options.stopCpus, options.fields.includes('PROCNAME'), options.fields.includes('UID'));
  image.list(
    file.segments.filter((segment) => segment.executable),
    ({ address, fileOffset }) => image.words(address, fileOffset),
  );
  image.list(groupSites(plan, asBreakpoint, byAddress), ({ item: { address, fileOffset, bytes }, sites }) => {
    const { slot, stepping } = displace(bytes, address, plan.module.wordBits);
    image.words(address, fileOffset).bytes(bytes);
    writeSites(sites)
      .words(stepping)
      .bytes(Uint8Array.from(slot.code))
      .list(slot.distances, ({ at, from, target }) => image.words(at, from, target))
      .list(slot.pointers, ({ at, target }) => image.words(at, target))
      .list(slot.points, (point) => image.words(point.offset, point.address, point.pushed));
  });
  image.list(
    groupSites(plan, (trigger) => asBreakpoint(trigger)?.semaphore, byAddress),
    ({ item, sites }) => {
      image.words(item.address, item.fileOffset);
      writeSites(sites);
    },
  );
  image.list(watchGroups(plan), ({ item, sites }) => {
    image.words(item.address, watchCondition(item));
    writeSites(sites);
  });
  return image.finish();
}
