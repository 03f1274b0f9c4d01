import { Records } from '../record/lent';
import { LogRecord } from '../record/record';

export const LOG_TARGETS = ['KLOG', 'COM1', 'COM2', 'LTT', 'EVL'] as const;

/** FILE is text or JSON Lines, which is what `--log-to` gives with no `--log-target`. */
export type LogTarget = (typeof LOG_TARGETS)[number] | 'FILE';

/** Shows a warning to the user. */
export type Report = (message: string) => void;

export interface Destination {
  readonly target: LogTarget;
  /** Absolute, or `-` for standard output. Absent for the target's default; LTT and FILE always have one. */
  readonly path?: string;
  /** The bytes that a file or a trace may take, with its older part. */
  readonly maxSize?: number;
}

/**
 * Tells that `count` records are delivered or known to be lost, all with the load, place and kind of `record`, which is
 * valid only during the call. Each record that a sink was given is counted once.
 */
export type Settle = (record: LogRecord, delivered: boolean, count: number) => void;

/** Where records go. No method blocks or throws: what a slow or absent target cannot take is settled as lost. */
export interface Sink {
  write(records: Records): void;
  /** The sink has a backlog and is making progress. Further records are better left in the ring than copied. */
  readonly isBusy?: boolean;
  /** Adds a line after the records written so far. If the target takes no text or loses the line, it is reported. */
  writeLine(text: string): void;
  /** Resolves when all records written so far are settled. A target that makes no progress for a while loses them. */
  flush(): Promise<void>;
  /** Flushes, then lets the target go. */
  close(): Promise<void>;
  /** The processes that take our records. They must not fire probes, or one record would cause the next. */
  receivers(): number[];
}
