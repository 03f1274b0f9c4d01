import { Plan } from '../plan/plan';
import { Refusal } from '../program/binding';
import { Diagnostic } from '../program/diagnostic';
import { LogField, Origin } from '../record/record';
import { Settle, Sink } from '../sinks/sink';
import { DataArea } from './data-area';
import { DeclaredValue } from './declared';
import { EngineName, HistogramCounts, PlaceReport } from './report';

/** With `children`, the processes below `pid` count too: those that exist, and those that are started later. */
export type ScopedTarget =
  { readonly command: readonly string[] } | { readonly pid: number; readonly children?: boolean };

export interface RunOptions {
  /** The header fields that records must carry. */
  readonly fields: readonly LogField[];
  readonly stopCpus: boolean;
  readonly allowCrashDump: boolean;
  /** A place that fires more often than this in a second becomes DISABLED, with TOO_FAST as its cause. */
  readonly maxRate?: number;
  /** After this long the probes come out: a `--pid` run ends, and a command runs on without them. */
  readonly forMs?: number;
  /** False keeps the process engine to `int3`. */
  readonly jumps?: boolean;
}

export interface ScopedRun {
  readonly plan: Plan;
  readonly target: ScopedTarget;
  readonly options: RunOptions;
  /** The area of `plan.data`, if others share it. Otherwise the engine makes one. */
  readonly data?: DataArea;
  /** One for each of `plan.places`. */
  readonly origins: readonly Origin[];
  /** The engine flushes the sink before it reports; the caller closes it. */
  openSink(settle: Settle): Sink;
  /** A line for standard error: a place that was not applied, the gdb command, the name of a core file. */
  notify(message: string): void;
  /** Called once, when the probes of a `--pid` run are live. */
  onLive(): void;
}

export interface ScopedResult {
  /** The command's status, 128 + n after signal n; 0 for a `--pid` run. */
  readonly exitStatus: number;
  readonly places: readonly PlaceReport[];
  /** Unsigned, and cut to the word. */
  readonly locals: readonly bigint[];
  readonly globals: readonly bigint[];
  readonly histograms?: readonly HistogramCounts[];
  readonly declared?: readonly DeclaredValue[];
}

/** One line of `--doctor`. */
export interface Finding {
  readonly subject: string;
  readonly available: boolean;
  /** For what is not available, the cause and the remedy. */
  readonly detail?: string;
}

export interface Engine {
  readonly name: EngineName;
  /** Why the engine cannot run at all, here and with these rights: one sentence with the cause and the remedy. */
  obstacle(): string | undefined;
  /** What the plan asks that this engine cannot do, by name and line. */
  unsupported(plan: Plan, options: RunOptions): Diagnostic[];
  /** The places, by index, on instructions that this engine must not probe. */
  exclusions(plan: Plan): Map<number, Refusal>;
  /** By place, how it would run, where that can be told beforehand. */
  notes?(plan: Plan, options: RunOptions): ReadonlyMap<number, string>;
  /** Takes a plan that has its exclusions applied. Handles signals until the run ends; throws UserError if it cannot start. */
  run(run: ScopedRun): Promise<ScopedResult>;
  findings(): Finding[];
}
