// What a tool found out, before it is given a format. Times are in nanoseconds. Every text may come from the target.

export const TOOL_NAMES = ['trace', 'count', 'latency', 'calls', 'profile', 'leaks', 'inject'] as const;
export type ToolName = (typeof TOOL_NAMES)[number];

export interface Frame {
  /** The function, or the address if it has no name. */
  readonly name: string;
  readonly module?: string;
}

/** The calls that took from `low` to `high`, both included. */
export interface Bucket {
  readonly low: number;
  readonly high: number;
  readonly count: number;
}

export interface Row {
  /** The function, or the value of `--by`. It is empty if the stack alone tells the rows apart. */
  readonly key: string;
  /** The root is first. */
  readonly stack?: readonly Frame[];
  /** Hits, calls, samples or blocks. */
  readonly count: number;
  readonly bytes?: number;
  readonly total?: number;
  /** The part of `total` that was spent in no traced callee. */
  readonly self?: number;
  readonly min?: number;
  readonly max?: number;
  /** In rising order, with no empty ones. */
  readonly buckets?: readonly Bucket[];
}

/** One hit, or one call. */
export interface TimedEvent {
  readonly name: string;
  /** When it happened or began, on the monotonic clock. */
  readonly time: number;
  /** Absent for a hit, and for a call whose return was not seen. */
  readonly duration?: number;
  readonly pid: number;
  readonly tid: number;
  /** In a call tree, the number of calls around it. */
  readonly depth?: number;
  /** Such as `size=2 who="delete"`. */
  readonly values?: string;
  /** In a report of several inputs, the one that it is from. Their process ids have nothing to do with each other. */
  readonly source?: string;
}

/** What `hist` or a declared statistic has counted. Its values have no known unit and 64 bits, so they are decimal texts. */
export interface Statistic {
  readonly name: string;
  readonly count: number;
  readonly sum?: string;
  readonly min?: string;
  readonly max?: string;
  /** In rising order, with labels as `--getvars` draws them, such as `<0` and `1024`. */
  readonly buckets: readonly { readonly label: string; readonly count: number }[];
}

export const LOSS_NAMES = ['missed', 'dropped', 'faults', 'overruns'] as const;
export type Losses = Readonly<Record<(typeof LOSS_NAMES)[number], number>>;
export const NO_LOSSES: Losses = { missed: 0, dropped: 0, faults: 0, overruns: 0 };

/** Such as `missed=3`, for each counter that is not 0. */
export function lossTexts(losses?: Losses): string[] {
  return LOSS_NAMES.flatMap((name) => (losses?.[name] ? `${name}=${losses[name]}` : []));
}

export interface Answer {
  readonly tool: ToolName;
  /** What was asked, such as `serve by r->name`. */
  readonly title: string;
  /** The heaviest is first. */
  readonly rows: readonly Row[];
  /** Those of one thread are in the order of their times. There may be millions, and they can be read again. */
  readonly events: Iterable<TimedEvent>;
  /** Absent if the source does not tell, as with a log. */
  readonly losses?: Losses;
  /** Other reasons why the answer is not exact, a sentence each. */
  readonly caveats: readonly string[];
  /** For `profile`, the CPU time that one sample stands for. */
  readonly period?: number;
  /** Only in a report on probes that are no tool's. */
  readonly statistics?: readonly Statistic[];
}

/** What a flame graph shows of a row: bytes, time, or else its count. */
export function weightOf({ bytes, self, total, count }: Row): number {
  return bytes ?? self ?? total ?? count;
}

/** The time that this fraction of a row's calls did not exceed: the middle of its bucket, within the extremes. */
export function quantileOf({ buckets = [], min = 0, max = Infinity }: Row, fraction: number): number | undefined {
  let wanted = Math.ceil(fraction * buckets.reduce((sum, { count }) => sum + count, 0));
  const bucket = buckets.find(({ count }) => (wanted -= count) <= 0);
  return bucket && Math.min(max, Math.max(min, Math.round((bucket.low + bucket.high) / 2)));
}
