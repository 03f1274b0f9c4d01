// From the places of a program for the kernel or a module, complete and for this machine, to a Plan.
import { UserError } from '../../base/errors';
import { Place, Plan, Site, Trigger } from '../../plan/plan';
import { BoundPlace, Fetch, SiteRole } from '../../program/binding';
import { Location, Program } from '../../program/program';
import { ENDBR_LENGTH, startsWithEndbr } from '../../x86/kernel-entry';
import { mismatch } from '../checks';
import { clockOf, isClock } from '../clock';
import { CodeLinker } from '../link-code';
import { plannedPlace } from '../planned-place';
import { isEvent } from './dispatch';
import { tracepointOf } from './events';
import { isReturn } from './found';

/** Names go into commands for tracefs, and may come from a PPDF. */
export function checkName(name: string): string {
  if (/^[\w.$]+$/.test(name)) return name;
  throw new UserError(`${JSON.stringify(name)} is not a name that the kernel can take`);
}

function triggerOf(location: Location, place: BoundPlace, leaving: boolean): Trigger {
  const { symbol = '', address, length = 0, sites } = place;
  if (isClock(location)) return clockOf(location);
  if (location.kind === 'dynamicWatchpoint') return location;
  if (location.kind === 'rawTracepoint') return { kind: 'rawTracepoint', name: checkName(location.name) };
  if (isEvent(location)) return tracepointOf(symbol, leaving);
  if (location.kind === 'watchpoint') return { kind: 'watchpoint', address, length, access: location.access };
  // The kernel never probes an `endbr64`, but the instruction after it.
  const skip = startsWithEndbr(sites[0].bytes) ? BigInt(ENDBR_LENGTH) : 0n;
  const offset = sites[0].address + skip;
  return { kind: 'kprobe', symbol: checkName(symbol), offset, address: address + skip, isReturn: leaving };
}

export interface PlanRequest {
  readonly program: Program;
  readonly name: string;
  /** By probe. */
  readonly places: ReadonlyMap<number, readonly BoundPlace[]>;
  readonly symbols: readonly Fetch[];
  readonly verifyOpcodes: boolean;
}

export function planOf({ program, name, places: byProbe, symbols, verifyOpcodes }: PlanRequest): Plan {
  const linker = new CodeLinker(program, symbols);
  const places: Place[] = [];
  const sites: Site[] = [];
  for (const [index, bound] of byProbe) {
    const probe = program.probes[index];
    for (const place of bound) {
      const refusal = place.refusal ?? (verifyOpcodes ? mismatch(probe, place) : undefined);
      const add = (role: SiteRole, start: number, leaving: boolean): number =>
        sites.push({ place: places.length, role, start, trigger: triggerOf(probe.location, place, leaving) });
      if (!refusal) {
        const needsFrame = place.values.some(({ atEntry }) => atEntry);
        if (needsFrame) add('entry', linker.entry(index, place.values), false);
        add(needsFrame ? 'return' : 'hit', linker.handler(index, place.values), isReturn(probe.location));
      }
      places.push(plannedPlace(program, place, bound.length > 1, refusal));
    }
  }
  const module = { type: program.module.type, name, wordBits: 64 } as const;
  return { module, ...linker.linked, places, sites };
}
