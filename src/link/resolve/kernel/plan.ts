// From the places of a program for the kernel or a module, complete and for this machine, to a Plan.
import { Place, Plan, Site } from '../../../model/plan/plan';
import { BoundPlace, Fetch, SiteRole } from '../../../model/program/binding';
import { isReturn } from '../../../model/program/location';
import { Program } from '../../../model/program/program';
import { mismatch } from '../checks';
import { CodeLinker } from '../link-code';
import { plannedPlace } from '../planned-place';
import { triggerOf } from './dispatch';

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
      const add = (role: SiteRole, start: number, atReturn: boolean): number =>
        sites.push({ place: places.length, role, start, trigger: triggerOf(probe.location, place, atReturn) });
      if (!refusal) {
        const needsFrame = place.values.some(({ atEntry }) => atEntry);
        if (needsFrame) add('entry', linker.entry(index, place.values), false);
        add(needsFrame ? 'return' : 'hit', linker.handler(index, place.values), isReturn(probe.location));
      }
      const constants = refusal ? undefined : linker.constants(index, place.values);
      places.push(plannedPlace(program, place, bound.length > 1, refusal, constants));
    }
  }
  const module = { type: program.module.type, name, wordBits: 64 } as const;
  return { module, ...linker.linked, places, sites };
}
