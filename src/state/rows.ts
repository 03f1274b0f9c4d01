// Gives each place of a plan its row, so that its counters carry over from one build of the file to the next.
import { UserError } from '../base/errors';
import { headingOf } from '../engine/report';
import { Place, Plan } from '../plan/plan';
import { kindRow } from '../program/location';
import { Program } from '../program/program';
import { Part, Row } from './registry';

function spotOf(program: Program, place: Place): string {
  const { location, label } = program.probes[place.probe];
  if (location.kind === 'watchpoint') return `watchpoint ${location.access} ${place.address}`;
  if (location.kind === 'dynamicWatchpoint') return `dynamic ${label}`;
  const isEvent = ['event', 'clock'].includes(kindRow(location).category);
  // A kernel module's init code and its other code both count from 0.
  if (isEvent || place.address === 0n || program.module.type === 'kmod') return place.location;
  return `${location.kind === 'return' ? 'return' : 'instruction'} ${place.address}`;
}

/** By place, as in `Row.fileOffset`. */
export function fileOffsetsOf({ sites }: Plan): Map<number, bigint> {
  const offsets = new Map<number, bigint>();
  for (const { place, trigger } of sites) {
    if (trigger.kind === 'breakpoint' && trigger.companion === undefined) offsets.set(place, trigger.fileOffset);
  }
  return offsets;
}

/** One for each of the plan's places. */
export function rowsOf(program: Program, plan: Plan): Row[] {
  const seen = new Map<string, number>();
  const offsets = fileOffsetsOf(plan);
  return plan.places.map((place, index) => {
    const name = `${place.probe} ${place.location}`;
    const ordinal = seen.get(name) ?? 0;
    seen.set(name, ordinal + 1);
    const [key, spot, fileOffset] = [`${name} ${ordinal}`, spotOf(program, place), offsets.get(index)];
    return { ...headingOf(place), key, spot, fileOffset, unapplied: place.refusal };
  });
}

/** Its index in `Program.probes`. */
export function probeOf({ key }: Row): number {
  return parseInt(key);
}

const GONE = { status: 'INVALID OFFSET', cause: 'the present file has no such place' } as const;

/** The part's rows for this plan, and the plan with its places in their order. */
export function alignToRows(part: Part, program: Program, plan: Plan): { rows: Row[]; plan: Plan } {
  const superseded = new Set(part.superseded);
  const rows: Row[] = part.rows.map((row) => ({ ...row, unapplied: GONE }));
  const indexes = new Map(rows.map((row, index) => [row.key, index]));
  // A row that the plan lacks has no sites, so any place can stand in for it.
  const places = rows.map(() => plan.places[0]);
  const planned = rowsOf(program, plan);
  const rowOfPlace = planned.map((row, place) => {
    const index = indexes.get(row.key) ?? rows.length;
    if (superseded.has(row.key) || index >= part.capacity) return undefined;
    rows[index] = row;
    places[index] = plan.places[place];
    return index;
  });
  const sites = plan.sites.flatMap((site) => {
    const place = rowOfPlace[site.place];
    return place === undefined ? [] : [{ ...site, place }];
  });
  const code = plan.code.map((each) => {
    if (each.op !== 'Arm' && each.op !== 'Disarm') return each;
    const place = Number(each.operand);
    const row = rowOfPlace[place] ?? indexes.get(planned[place].key);
    if (row === undefined)
      throw new UserError('the file has too many new places; insert the probes again with --replace');
    return { ...each, operand: BigInt(row) };
  });
  return { rows, plan: { ...plan, places, sites, code } };
}
