import { ProbeStatus } from '../program/binding';

export type EngineName = 'kernel' | 'process';

export const COUNTER_NAMES = ['hits', 'records', 'aborts', 'dropped', 'missed', 'faults', 'overruns'] as const;
export type Counters = Record<(typeof COUNTER_NAMES)[number], number>;

export interface Fault {
  readonly code: bigint;
  readonly parm1: bigint;
  readonly parm2: bigint;
}

/** What became of one of `Plan.places`. */
export interface PlaceReport {
  readonly status: ProbeStatus;
  /** Why it is not applied. */
  readonly cause?: string;
  readonly counters: Counters;
  /** The last exception that ended a hit. */
  readonly lastFault?: Fault;
  /** How it runs, or what it cannot count, for `--query --extended`. */
  readonly note?: string;
}

export function noCounts(): Counters {
  return { hits: 0, records: 0, aborts: 0, dropped: 0, missed: 0, faults: 0, overruns: 0 };
}
