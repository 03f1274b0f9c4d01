// What a foreground run asks of an engine. A probe file is one plan; a script has one for each module.
import { Plan } from '../model/plan/plan';
import { DataShape } from '../model/program/data';
import { Diagnostic } from '../model/program/diagnostic';
import { LogField, Origin } from '../output/record/record';
import { Settle, Sink } from '../output/sinks/sink';
import { DataArea } from './data-area';
import type { PatchedFile } from './patches';
import { EngineName, HistogramCounts, PlaceReport, SitePreview } from '../output/report/report';

/** The command of a run, as an engine sees it. The foreground loop starts it. */
export interface TargetCommand {
  readonly words: readonly string[];
  /** Its descriptors, and last the gate: a pipe that it waits at until the probes are live. */
  readonly stdio: readonly (number | 'ignore')[];
  /** Set once the foreground loop has created the command's process. */
  readonly pid?: number;
  /** The process was ended by a signal. */
  readonly wasKilled: boolean;
  /** Nobody waits for its status any more. */
  readonly isAbandoned: boolean;
  /** The file that it would run. Throws a CommandError if there is none. */
  findProgram(): string;
}

/** With `children`, the processes below `pid` count too: those that exist, and those that are started later. */
export type ScopedTarget<Command = TargetCommand> =
  { readonly command: Command } | { readonly pid: number; readonly children?: boolean };

export interface RunOptions {
  /** The header fields that records must carry. */
  readonly fields: readonly LogField[];
  readonly stopCpus: boolean;
  readonly allowCrashDump: boolean;
  /** A place that fires more often than this in a second becomes DISABLED, with TOO_FAST as its cause. */
  readonly maxRate?: number;
  /** After this long the probes come out. A script or a `--pid` run ends; a probe file's command runs on. */
  readonly forMs?: number;
  /** A script's kernel probes count only in the target. Otherwise they see the whole machine, as in SystemTap. */
  readonly scopesKernel?: boolean;
  /** A file that stacks will pass through. The kernel engine reads it and its libraries before the first hit. */
  readonly stackFile?: string;
  /** False limits the process engine to `int3`. */
  readonly jumps?: boolean;
  /** Why there can be no jumps, though the user has not turned them off. */
  readonly jumpObstacle?: string;
  /** The kernel engine catches returns with the kernel's return trampoline. */
  readonly fastReturns?: boolean;
  /** Of a record with no data, the sink needs only the place, the ids, the stack pointer and the time. */
  readonly shortRecords?: boolean;
  /** On the process engine, a thread that finds the ring full waits for up to a second before it loses a record. */
  readonly waitsForRing?: boolean;
  /** Called whenever the ring is found so full that such threads wait. */
  readonly onRingFull?: () => void;
}

/** DPROBES_JUMP=0 limits the process engine to `int3`, in both commands. */
export function environmentAllowsJumps(): boolean {
  return process.env.DPROBES_JUMP !== '0';
}

/** What a run costs its target, from least to most. */
export enum Cost {
  /** Every hit is a jump; or the plans do something that only this engine does exactly. */
  Least,
  /** Each hit enters the kernel. */
  Trap,
  /** Each hit stops its thread until the tracer has served it. */
  Stop,
  /** Some process may die of the probes, which the user is warned of. */
  Hazard,
  /** The engine would be refused by this target, or would get in its way. */
  Unfit,
}

/** An engine's view of some plans. Parts of it are methods, called on demand, since they decode the probed code. */
export interface Assessment {
  /** What the plans ask that this engine cannot do, by name and line. If there is any, ignore the other fields. */
  readonly unsupported: readonly Diagnostic[];
  /** The plans, with a refusal on each place that this engine must not probe. */
  readonly plans: readonly Plan[];
  /** `cause` says why the cost is above `Least`. */
  cost(): { readonly cost: Cost; readonly cause?: string };
  /** What will be slow, if anything: the rest of the line that starts with "slow path: ". `prepared` saves choosing sites again. */
  slowPath(prepared?: readonly Plan[]): string | undefined;
  /** How each place of `plans[unit]` would run, where that is known beforehand. */
  notes(unit: number): ReadonlyMap<number, string> | undefined;
  /** Where the uprobes of `plans[unit]` would go. */
  preview?(unit: number): SitePreview;
}

export interface OpenRequest {
  /** The plans of the engine's assessment. */
  readonly plans: readonly Plan[];
  /** A script's begin, end, timer and procfs handlers, which run in this process on the same area. */
  readonly host?: Plan;
  /** From `createArea`, if the plans have declared variables. */
  readonly area?: DataArea;
  /** In a script, the target limits only the plans of user modules. */
  readonly target?: ScopedTarget;
  readonly options: RunOptions;
  /** Nobody asked for this engine: it was chosen over the other for its cost, and seemed to fit the target. */
  readonly wasPreferred?: boolean;
  /** By plan and place. */
  readonly origins: readonly (readonly Origin[])[];
  readonly sink: Sink;
  /** A line for standard error: a place that was not applied, the gdb command, the name of a core file. */
  notify(message: string): void;
  /** Like `notify`, for a line that is not a warning. */
  note(message: string): void;
  /** For a slow path that shows only once the target runs. */
  onSlowPath(what: string): void;
  /** Called if the probes are all out before `stop`. */
  onEnded(): void;
}

/** The process of a command. */
export interface Started {
  readonly pid: number;
  /** Resolves with the exit status, as a shell would give it. */
  readonly ended: Promise<number>;
}

export interface Prepared {
  /** The plans, with the refusals that preparing them has added. */
  readonly plans: readonly Plan[];
  /** The command's process, waiting at its gate, if the engine has to create it. */
  readonly command?: Started;
}

/** What became of one plan. */
export interface UnitResult {
  readonly places: readonly PlaceReport[];
  /** Unsigned, and cut to the word. */
  readonly locals: readonly bigint[];
  readonly globals: readonly bigint[];
  readonly histograms?: readonly HistogramCounts[];
}

/** The probes of one run. Call `close` whatever else fails. */
export interface ProbeSet {
  /** The sink calls this to say whether each record was delivered. */
  readonly settle: Settle;
  /** Does all that it can without letting a probe fire. Throws a UserError if the run cannot start. */
  prepare(): Promise<Prepared>;
  /** False if the target ended before the probes were live. */
  start(): Promise<boolean>;
  /** The code that the engine has patched in processes. Empty once removal has begun. */
  patchedFiles(): readonly PatchedFile[];
  /** Hands every record made so far to the sink. */
  catchUp(): Promise<void>;
  /** Once it resolves, no handler runs or will run, and the sink has every record. It may be called again. */
  stop(): Promise<void>;
  /** By plan, after `stop` and a flush of the sink. */
  reports(): UnitResult[];
  close(): Promise<void>;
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
  assess(plans: readonly Plan[], options: RunOptions, target?: ScopedTarget): Assessment;
  /** A data area for the handlers of these plans, and those of a script's host unit. */
  createArea(shape: DataShape, plans: readonly Plan[], host?: Plan): DataArea;
  open(request: OpenRequest): ProbeSet;
  findings(): Finding[];
}
