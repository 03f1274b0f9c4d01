// Reads what handlers leave in memory: `Counters` in native/vm/hit.h and `Variables` in native/vm/program.h.
import { Fault, HistogramCounts } from '../../output/report/report';
import { Plan, machineBits } from '../../model/plan/plan';
import { LOCAL_WORDS, MAX_VARIABLES, bucketWords } from '../../model/program/machine';

export const COUNTER_WORDS = 12;
/** The aborts must follow the exits, as they do in a thread's private counters. */
export const CounterWord = {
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

interface PlaceCounts {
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

export function readCounters(placeCounters: BigUint64Array, plan: Plan, place: number): PlaceCounts {
  const words = placeCounters.subarray(place * COUNTER_WORDS, (place + 1) * COUNTER_WORDS);
  const [, exits, aborts, overruns, missed, faults] = Array.from(words, Number);
  const [code, parm1, parm2, retired, parts] = words.subarray(CounterWord.lastFault);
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
