// The sites of the plans that run together, gathered by file and by instruction.
import { ascending, remembered } from '../../support/base/collections';
import { Breakpoint, DynamicWatchpoint, Plan, PlannedModule, Site, Trigger, Watchpoint } from '../../model/plan/plan';

/** `unit` is the index of its plan, and `index` its own in that plan's sites. */
export interface UnitSite extends Site {
  readonly unit: number;
  readonly index: number;
}

/** An instruction, semaphore or watchpoint, with all the sites that share it. */
interface Sited<T> {
  readonly item: T;
  readonly sites: UnitSite[];
}

export type ProbedInstruction = Sited<Breakpoint>;

export interface TracedModule {
  readonly module: PlannedModule;
  /** By rising address. */
  readonly instructions: ProbedInstruction[];
  readonly semaphores: Sited<NonNullable<Breakpoint['semaphore']>>[];
  /** One for each debug register, in the order of the file. */
  readonly watches: Sited<Watchpoint | DynamicWatchpoint>[];
}

export function isWatch(trigger: Trigger): trigger is Watchpoint | DynamicWatchpoint {
  return trigger.kind === 'watchpoint' || trigger.kind === 'dynamicWatchpoint';
}

export function tracedModules(plans: readonly Plan[]): TracedModule[] {
  const modules = new Map<string, TracedModule>();
  const tracedAs = (module: PlannedModule): TracedModule => {
    const key = `${module.file?.identity.device} ${module.file?.identity.inode}`;
    return remembered(modules, key, () => ({ module, instructions: [], semaphores: [], watches: [] }));
  };
  const known = new Map<unknown, Map<bigint, UnitSite[]>>();
  const sitesAt = <T extends { address: bigint }>(list: Sited<T>[], item: T): UnitSite[] => {
    const byAddress = remembered(known, list, () => new Map<bigint, UnitSite[]>());
    return remembered(byAddress, item.address, () => {
      const sites: UnitSite[] = [];
      list.push({ item, sites });
      return sites;
    });
  };

  for (const [unit, { module, companions = [], places, sites }] of plans.entries()) {
    if (module.type !== 'user') continue;
    const own = tracedAs(module);
    const others = companions.map(tracedAs);
    for (const [index, each] of sites.entries()) {
      const site = { unit, index, ...each };
      const { trigger } = site;
      if (places[site.place].settings.maxHits === 0n) continue;
      if (isWatch(trigger)) own.watches.push({ item: trigger, sites: [site] });
      if (trigger.kind !== 'breakpoint') continue;
      const { instructions, semaphores } = trigger.companion === undefined ? own : others[trigger.companion];
      sitesAt(instructions, trigger).push(site);
      if (trigger.semaphore) sitesAt(semaphores, trigger.semaphore).push(site);
    }
  }
  for (const { instructions } of modules.values())
    instructions.sort((a, b) => ascending(a.item.address, b.item.address));
  return [...modules.values()];
}
