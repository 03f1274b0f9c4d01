// What the engines report of places, sites and modules.
import { Place, PlannedModule, machineBits } from '../../model/plan/plan';
import { ProbeStatus, SiteRole } from '../../model/program/binding';
import { Origin, RecordFormat } from '../record/record';
import { DeclaredValue } from '../../model/program/declared-values';

export type EngineName = 'kernel' | 'process';

/** hits = records + dropped + aborts + overruns + overwritten + held. `held` is what the flight recorder has now. */
export const COUNTER_NAMES = [
  'hits',
  'records',
  'aborts',
  'dropped',
  'missed',
  'faults',
  'overruns',
  'overwritten',
  'held',
] as const;
export type Counters = Record<(typeof COUNTER_NAMES)[number], number>;

export interface Fault {
  readonly code: bigint;
  readonly parm1: bigint;
  readonly parm2: bigint;
}

export const TOO_FAST = 'it fired more often than --max-rate allows';

/** One uprobe of a place. */
export interface SiteReport {
  readonly address: bigint;
  readonly role: SiteRole;
  /** The kernel single-steps the instruction there, since it cannot emulate it. */
  readonly stepped: boolean;
  /** How many bytes the uprobe was moved, if it is not on the instruction that the handler sees. */
  readonly moved?: number;
  /** The site uses the return trampoline: it replaces the return address, and the handler runs at the return. */
  readonly trampoline?: boolean;
  /** The site's file, if it differs from the place's. */
  readonly module?: string;
}

/** What `--dry-run` tells of a plan's uprobes. */
export interface SitePreview {
  /** By place. */
  readonly sites: ReadonlyMap<number, readonly SiteReport[]>;
  readonly warnings: readonly string[];
}

/** What became of one of `Plan.places`. */
export interface PlaceReport {
  readonly status: ProbeStatus;
  /** Why the place is not applied, or no longer. */
  readonly cause?: string;
  readonly counters: Counters;
  /** The last exception that ended a hit. */
  readonly lastFault?: Fault;
  /** How it runs, or what it cannot count, for `--query --extended`. */
  readonly note?: string;
  readonly sites?: readonly SiteReport[];
}

/** Of more places than this, a report lists only those of interest, and counts the rest. */
export const MANY_PLACES = 100;

export function isRefused({ status }: { readonly status?: ProbeStatus }): boolean {
  return status !== undefined && !['ACTIVE', 'COMPILED', 'DISABLED', 'REMOVED'].includes(status);
}

export function noCounts(): Counters {
  return { hits: 0, records: 0, aborts: 0, dropped: 0, missed: 0, faults: 0, overruns: 0, overwritten: 0, held: 0 };
}

/** What `--query` and the summary show of a place before it has run. */
export interface PlaceHeading {
  readonly location: string;
  readonly address: bigint;
  readonly opcode?: number;
  readonly major: number;
  readonly minor: number;
  readonly oneOfSeveral: boolean;
  readonly format?: string;
}

export function headingOf({ location, address, opcode, settings, oneOfSeveral, format }: Place): PlaceHeading {
  return { location, address, opcode, major: settings.major, minor: settings.minor, oneOfSeveral, format };
}

export function headedReports(places: readonly Place[], reports: readonly PlaceReport[]): ModuleReport['places'] {
  return places.map((place, index) => ({ ...headingOf(place), ...reports[index] }));
}

/** Names several places in a message: "f", or "f and 2 other probes". A place may be given more than once. */
export function namesOf(places: readonly Pick<Place, 'location'>[]): string {
  const others = new Set(places).size - 1;
  const rest = others === 0 ? '' : ` and ${others} other probe${others === 1 ? '' : 's'}`;
  return places[0].location + rest;
}

export function originsOf(
  module: Pick<PlannedModule, 'name' | 'wordBits' | 'hasWideWords'>,
  places: readonly Pick<PlaceHeading, 'location' | 'oneOfSeveral' | 'format'>[],
  format: RecordFormat,
): Origin[] {
  const wordBits = machineBits(module);
  return places.map(({ location, oneOfSeveral, format: template }) => ({
    module: module.name,
    wordBits,
    format,
    ...(oneOfSeveral && { location }),
    ...(template !== undefined && { template }),
  }));
}

/** What `hist` has counted: see `bucketFloor` in src/model/program/machine.ts. */
export interface HistogramCounts {
  readonly name: string;
  readonly counts: readonly bigint[];
}

/** A process that runs the module of an inserted program and passes its filter, but has none of its probes. */
export interface UnprobedProcess {
  readonly pid: number;
  readonly name: string;
  readonly cause: string;
}

export interface ModuleReport {
  readonly name: string;
  readonly engine: EngineName;
  readonly locals: readonly bigint[];
  readonly histograms?: readonly HistogramCounts[];
  readonly declared?: readonly DeclaredValue[];
  readonly unprobed?: readonly UnprobedProcess[];
  readonly places: readonly (PlaceHeading & PlaceReport)[];
}

/** The note of a handler that is compiled to eBPF. Users' programs read this value in JSON, so it stays. */
export const COMPILED_NOTE = 'fast form';

export const noteText = (note: string): string => (note === COMPILED_NOTE ? 'compiled code' : note);
