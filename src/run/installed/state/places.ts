// Gives each place of a plan a lasting index, so that its counters carry over from one build of the file to the next.
import { UserError } from '../../../support/base/errors';
import { headingOf } from '../../../output/report/report';
import { Place, Plan } from '../../../model/plan/plan';
import { isCallerRole } from '../../../model/program/binding';
import { kindRow } from '../../../model/program/location';
import { Program } from '../../../model/program/program';
import { Part, StoredPlace } from './registry';

function spotOf(program: Program, place: Place): string {
  const { location, label } = program.probes[place.probe];
  if (location.kind === 'watchpoint') return `watchpoint ${location.access} ${place.address}`;
  if (location.kind === 'dynamicWatchpoint') return `dynamic ${label}`;
  const isEvent = ['event', 'clock'].includes(kindRow(location).category);
  // A kernel module's init code and its other code both count from 0.
  if (isEvent || place.address === 0n || program.module.type === 'kmod') return place.location;
  return `${location.kind === 'return' ? 'return' : 'instruction'} ${place.address}`;
}

/** By place, as in `StoredPlace.fileOffset`. */
export function fileOffsetsOf({ sites }: Plan): Map<number, bigint> {
  const offsets = new Map<number, bigint>();
  for (const { place, role, trigger } of sites) {
    if (isCallerRole(role)) continue;
    if (trigger.kind === 'breakpoint' && trigger.companion === undefined) offsets.set(place, trigger.fileOffset);
  }
  return offsets;
}

export function storedPlacesOf(program: Program, plan: Plan): StoredPlace[] {
  const seen = new Map<string, number>();
  const offsets = fileOffsetsOf(plan);
  return plan.places.map((place, index) => {
    const name = `${place.probe} ${place.location}`;
    const ordinal = seen.get(name) ?? 0;
    seen.set(name, ordinal + 1);
    const [key, spot] = [`${name} ${ordinal}`, spotOf(program, place)];
    return { key, spot, fileOffset: offsets.get(index), unapplied: place.refusal, ...headingOf(place) };
  });
}

/** Its index in `Program.probes`. */
export function probeOf({ key }: StoredPlace): number {
  return parseInt(key);
}

const GONE = { status: 'INVALID OFFSET', cause: 'the present file has no such place' } as const;

/** The part's stored places, updated from this plan, and the plan with its places renumbered to match them. */
export function alignToStored(part: Part, program: Program, plan: Plan): { places: StoredPlace[]; plan: Plan } {
  const superseded = new Set(part.superseded);
  const stored: StoredPlace[] = part.rows.map((place) => ({ ...place, unapplied: GONE }));
  const indexes = new Map(stored.map(({ key }, index) => [key, index]));
  // A stored place that the plan lacks has no sites, so any of the plan's places can stand in for it.
  const places = stored.map(() => plan.places[0]);
  const planned = storedPlacesOf(program, plan);
  const newIndexes = planned.map((place, oldIndex) => {
    const index = indexes.get(place.key) ?? stored.length;
    if (superseded.has(place.key) || index >= part.capacity) return undefined;
    stored[index] = place;
    places[index] = plan.places[oldIndex];
    return index;
  });
  const sites = plan.sites.flatMap((site) => {
    const place = newIndexes[site.place];
    return place === undefined ? [] : [{ ...site, place }];
  });
  const code = plan.code.map((each) => {
    if (each.op !== 'Arm' && each.op !== 'Disarm') return each;
    const oldIndex = Number(each.operand);
    const index = newIndexes[oldIndex] ?? indexes.get(planned[oldIndex].key);
    if (index === undefined)
      throw new UserError('the file has too many new places; insert the probes again with --replace');
    return { ...each, operand: BigInt(index) };
  });
  return { places: stored, plan: { ...plan, places, sites, code } };
}
