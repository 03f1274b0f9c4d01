// The maps that handlers share with the command and the daemon. They are stored data: a pinned map outlives a release.
import { LOCAL_WORDS } from '../../../model/program/machine';

/** The locals and globals maps: mappable arrays of one value, with a 64-bit word for each variable and bucket. */
export const VARIABLES_SIZE = LOCAL_WORDS * 8;

/** The status map is a mappable array of rows of 64-bit words: a Control row, then a Counter row for each place. */
export const ROW_WORDS = 16;

export const Control = {
  /** While 0, no handler runs and nothing is counted. */
  enabled: 0,
  /** One more than the ring position of the last batch that had records of this load. Word 1 is no longer used. */
  takingAt: 2,
  /** For the process engine: how many processes started the module and went on before a tracer seized them. */
  unheld: 7,
  /** Up to MAX_RECEIVERS ids of processes that receive the log, and so must fire no probes. A 0 ends the list. */
  receivers: 8,
} as const;

export const MAX_RECEIVERS = 8;

export const Counter = {
  /** Written by handlers. `arrivals` counts hits towards `ignore`, `every` and `maxhits`, for places that have any. */
  arrivals: 0,
  /** Runs that ended with a record, even if the ring was full. `hits` is the sum of this and the next two. */
  exits: 1,
  aborts: 2,
  overruns: 3,
  ringFull: 4,
  missed: 5,
  faults: 6,
  faultCode: 7,
  faultParm1: 8,
  faultParm2: 9,
  /** Bits of Retirement. Once it is not 0, no further run starts. */
  retired: 10,
  /** Records that the flight recorder has overwritten, and those that it holds now. */
  overwritten: 11,
  held: 12,
  /**
   * Written by the ring's reader: the records that it took, and how many of those were delivered and lost. The top 16
   * bits of `taken` count the records of the batch that is being taken.
   */
  taken: 13,
  delivered: 14,
  lost: 15,
} as const;

export const Retirement = { Disabled: 1, Removed: 2, TooFast: 4 } as const;

/**
 * The minor code of a record for the Armer. A process is starting, or has gone on before it was armed; or a handler has
 * run `arm`, with the address in the record's `ip`, or `disarm`. For the last two, `major` is 1 if the previously armed
 * address was hit.
 */
export const Announcement = { Starting: 0, Unarmed: 1, Arm: 2, Disarm: 3 } as const;

/** The load id of the records that name a thread which is held for a tracer. No real load has this id. */
export const HOLD_LOAD_ID = 0;

/** Root's threads with this name are our own, and fire no probes. */
export const OWN_PROCESS_NAME = 'dprobes';

/** The cookie of a link is the index of its site. */
export function cookieOf(site: number): bigint {
  return BigInt(site);
}
