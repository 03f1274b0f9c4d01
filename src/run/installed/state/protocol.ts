// What commands and the daemon say to each other: a line of JSON each way on the state directory's socket.
import { UnprobedProcess } from '../../../output/report/report';
import { Origin } from '../../../output/record/record';

/** The variables that `--reset` has zeroed: the locals of these parts, and the globals. A range excludes its end. */
export interface Reset {
  readonly parts: readonly number[];
  readonly locals: readonly (readonly [number, number])[];
  readonly globals: Reset['locals'];
}

export interface TracedPart {
  /** The ids of the attachments that have a tracer. That of a replaced file has none once the daemon has died. */
  readonly attachments: number[];
  readonly unprobed: UnprobedProcess[];
  /** Warnings of what is slow or wrong. */
  readonly remarks: string[];
}

/** By part id, for the programs on the process engine. */
export type Tracing = Readonly<Record<number, TracedPart>>;

export type Request =
  /** Read the registry again: open sinks and take file leases for new parts, and release those of the others. */
  | { readonly ask: 'sync' }
  /** Deliver every record made so far, waiting at most this long for slow targets. */
  | { readonly ask: 'flush'; readonly patienceMs?: number }
  /** Add these lines to the log of this part, after its records. */
  | { readonly ask: 'say'; readonly part: number; readonly lines: readonly string[] }
  /**
   * These two are for parts on the process engine, whose flight recorders and live variables only the daemon has.
   * `scripts` are the host units of tools' scripts, which are to log an interim report.
   */
  | { readonly ask: 'snapshot'; readonly parts: readonly number[]; readonly scripts?: readonly number[] }
  | ({ readonly ask: 'reset' } & Reset)
  /** After the reply, send the records of these modules (of all, if none is named) as FollowEvents. */
  | { readonly ask: 'follow'; readonly modules?: readonly string[] }
  /** `pid` is that of the command, which holds the lock. */
  | { readonly ask: 'stop'; readonly pid?: number };

export interface Reply {
  readonly pid: number;
  /** Absent from a daemon of an earlier release. */
  readonly readsShards?: true;
  /** By part id: why its records cannot be delivered. */
  readonly errors: Readonly<Record<number, string>>;
  /** Absent if the daemon is of a release that starts no tracers. */
  readonly tracing?: Tracing;
}

export interface PackedRecords {
  readonly origins: readonly Origin[];
  /** For each record, an index into `origins`. */
  readonly originOf: readonly number[];
  /** The records end to end, in base64. */
  readonly bytes: string;
}

export type FollowEvent = PackedRecords | { readonly skipped: number };
