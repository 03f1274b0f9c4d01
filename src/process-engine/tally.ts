// What the native interpreter leaves in memory: `Counters` in native/vm/hit.h and `Variables` in native/vm/program.h.
import { Fault, HistogramCounts } from '../engine/report';
import { Plan, machineBits } from '../plan/plan';
import { bucketWords } from '../program/buckets';
import { LOCAL_WORDS, MAX_VARIABLES } from '../program/machine';

export const TALLY_WORDS = 12;
/** The aborts follow the exits, as among a thread's own counters. */
export const TallyWord = {
  arrivals: 0,
  exits: 1,
  aborts: 2,
  overruns: 3,
  missed: 4,
  faults: 5,
  lastFault: 6,
  retired: 9,
  parts: 10,
} as const;
export const VARIABLES_WORDS = LOCAL_WORDS + MAX_VARIABLES;

const Retired = { removed: 2n, tooFast: 4n } as const;

export interface Tally {
  readonly hits: number;
  /** Runs that ended with a record, whether or not the ring had room. */
  readonly exits: number;
  /** Records that hits sent before their last, since the log was full. */
  readonly parts: number;
  readonly aborts: number;
  readonly overruns: number;
  readonly missed: number;
  readonly faults: number;
  readonly lastFault?: Fault;
  readonly retirement?: 'DISABLED' | 'REMOVED';
  readonly isTooFast: boolean;
}

export function readTally(tallies: BigUint64Array, plan: Plan, place: number): Tally {
  const row = tallies.subarray(place * TALLY_WORDS, (place + 1) * TALLY_WORDS);
  const [, exits, aborts, overruns, missed, faults] = Array.from(row, Number);
  const [code, parm1, parm2, retired, parts] = row.subarray(6);
  const isRetired = retired !== 0n || plan.places[place].settings.maxHits === 0n;
  return {
    hits: exits + aborts + overruns,
    exits,
    parts: Number(parts),
    aborts,
    overruns,
    missed,
    faults,
    isTooFast: (retired & Retired.tooFast) !== 0n,
    ...(faults > 0 && { lastFault: { code, parm1, parm2 } }),
    ...(isRetired && { retirement: retired & Retired.removed ? 'REMOVED' : 'DISABLED' }),
  };
}

export function readHistograms(words: BigUint64Array, plan: Plan): HistogramCounts[] {
  return (plan.histograms ?? []).map((name, index) => {
    const { first, end } = bucketWords(index);
    return { name, counts: [...words.subarray(first, end)] };
  });
}

export function readVariables(words: BigUint64Array, plan: Plan): { locals: bigint[]; globals: bigint[] } {
  const read = (first: number, count: number): bigint[] =>
    Array.from(words.subarray(first, first + count), (value) => BigInt.asUintN(machineBits(plan.module), value));
  return { locals: read(0, plan.settings.vars), globals: read(LOCAL_WORDS, plan.settings.gvars) };
}
