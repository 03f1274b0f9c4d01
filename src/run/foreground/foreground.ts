// A run in the foreground, of a probe file or a script. It owns the target, the signals and `--for`.
import { tolerating } from '../../support/base/errors';
import { onEndingSignals } from '../../engine/command';
import { DataArea } from '../../engine/data-area';
import { DeclaredValue } from '../../model/program/declared-values';
import { ProbeSet, RunOptions, ScopedTarget, Started, UnitResult } from '../../engine/engine';
import { releaseModules } from '../../link/resolve/user/kept-modules';
import { Plan } from '../../model/plan/plan';
import { DataShape } from '../../model/program/data';
import { LogRecord, Origin } from '../../output/record/record';
import { Settle, Sink } from '../../output/sinks/sink';
import { programOf } from '../../support/system/process-files';
import { onProcessEnd, processOf } from '../../support/system/processes';
import { Choice } from '../../engine/choose';
import { Command } from './command';
import { noHitsNote } from './no-hits';
import { PatchWatch } from './patch-watch';
import { relaySignals } from './relay';

export type RunTarget = ScopedTarget<Command>;

/** A script's begin, end, timer and procfs handlers, which run in this process. */
export interface HostHandlers {
  /** Takes the probes' records, and gives them to the run's sink in one order with its own. */
  readonly sink: Sink;
  /** False if no host handler made the record. */
  settle(record: LogRecord, delivered: boolean, count: number): boolean;
  begin(targetPid: number): void;
  startTimers(): void;
  /** No timer or procfs file runs a handler after this. */
  pause(): Promise<void>;
  end(): void;
}

export interface HostSurroundings {
  readonly area: DataArea;
  readonly sink: Sink;
  catchUp(): Promise<void>;
  /** Ends the run. */
  stop(): void;
}

export interface RunRequest {
  /** Absent for a script that is all host handlers. */
  readonly choice?: Choice;
  /** A run with host handlers ends at a signal or at `forMs`. One without lasts as long as its command. */
  readonly host?: { readonly plan: Plan; open(surroundings: HostSurroundings): HostHandlers };
  /** The shape of the declared variables, if there are any. */
  readonly shape?: DataShape;
  readonly target?: RunTarget;
  /** The options that the engine was chosen with. */
  readonly options: RunOptions;
  /** A run always ends with its command; with the process of `--pid`, only if this is set. */
  readonly endsWithProcess: boolean;
  originsOf(plan: Plan): Origin[];
  /** `stop` ends the run early. The caller closes the sink. */
  openSink(settle: Settle, stop: () => void): Sink;
  /** A line for standard error. */
  notify(message: string): void;
  /** Like `notify`, for a line that is not a warning, such as the one about a slow path. */
  note(message: string): void;
  /** Sees the plans with every refusal that is known before the start, and may throw to prevent it. */
  onPrepared(plans: readonly Plan[]): void;
  /** Called when the begin handlers have run and every probe is live. */
  onLive(): void;
}

interface RunResult {
  /** As a shell would give it; absent if the command has not ended. */
  readonly commandStatus?: number;
  /** By plan. */
  readonly units: readonly UnitResult[];
  /** Only a run with no host handlers has them: a script prints its own. */
  readonly declared?: readonly DeclaredValue[];
}

/** A Node timer that is set for longer than this fires at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** The timer of `--for`. Without a time, it never rings. */
function setAlarm(milliseconds = Infinity): { rung: Promise<void>; cancel(): void } {
  let timer: NodeJS.Timeout | undefined;
  const rung = new Promise<void>((ring) => {
    const wait = (left: number): void => {
      const step = Math.min(left, LONGEST_TIMER_MS);
      timer = setTimeout(() => (left > step ? wait(left - step) : ring()), step);
    };
    wait(milliseconds);
  });
  return { rung, cancel: () => clearTimeout(timer) };
}

class Run {
  private readonly toClose: (() => unknown)[] = [];
  private wake?: () => void;
  private readonly stopped = new Promise<void>((resolve) => (this.wake = resolve));
  private readonly command?: Command;
  private probes?: ProbeSet;
  private host?: HostHandlers;
  private watch?: PatchWatch;
  private runningCommand?: number;
  private commandStatus?: number;
  private failure?: unknown;
  private isStopping = false;
  /** A slow path is reported once, and not if the user chose it with `--no-jump` or `--stop-cpus`. */
  private mayTellOfSlowPath: boolean;

  constructor(private readonly request: RunRequest) {
    const { target, options } = request;
    this.mayTellOfSlowPath = options.jumps !== false && !options.stopCpus;
    this.command = target && 'command' in target ? target.command : undefined;
  }

  async toEnd(): Promise<RunResult> {
    const { sink, area } = this.open();
    const { probes, host, command, request } = this;
    // A script catches signals from the start, so that its end handlers always run. Other runs can die while loading.
    if (host) this.toClose.push(onEndingSignals(this.stop));
    const prepared = await probes?.prepare();
    if (prepared) request.onPrepared(prepared.plans);
    if (this.mayTellOfSlowPath) this.tellOfSlowPath(request.choice?.slowPath(prepared?.plans));
    releaseModules();

    if (command) this.toClose.push(relaySignals(() => this.runningCommand));
    // The begin handlers may ask for the command's process id.
    const held = prepared?.command ?? command?.hold();
    const targetPid = held ? this.followCommand(held) : this.followProcess();
    host?.begin(targetPid);
    if (!this.isStopping) await this.start();
    await this.stopped;

    await this.watch?.stop(command ? this.runningCommand : targetPid || undefined);
    command?.close();
    await Promise.all([host?.pause(), probes?.stop()]);
    if (this.failure) throw this.failure;
    host?.end();
    await sink.flush();
    const units = probes?.reports() ?? [];
    this.tellIfNoHits(units);
    return { commandStatus: this.commandStatus, units, declared: host ? undefined : area?.read() };
  }

  async close(): Promise<void> {
    this.command?.close();
    for (const close of this.toClose.reverse()) await close();
  }

  private readonly stop = (): void => {
    this.isStopping = true;
    this.wake?.();
  };

  private readonly fail = (error: unknown): void => {
    if (!this.isStopping) this.failure = error;
    this.stop();
  };

  private readonly tellOfSlowPath = (what: string | undefined): void => {
    if (what === undefined || !this.mayTellOfSlowPath) return;
    this.mayTellOfSlowPath = false;
    this.request.note(`slow path: ${what}`);
  };

  private tellIfNoHits(units: readonly UnitResult[]): void {
    const { watch, request } = this;
    const { choice, target, host, note } = request;
    if (!watch || !choice) return;
    const { plans } = choice.assessment;
    const attached = target && 'pid' in target ? target : undefined;
    const program = programOf(attached?.pid);
    const sparesChildren = !host && attached !== undefined && !attached.children;
    const message = noHitsNote({ engine: choice.engine.name, plans, units, watch, program, sparesChildren });
    if (message !== undefined) note(message);
  }

  private watchPatches(probes: ProbeSet): void {
    const { target, notify } = this.request;
    // Every process that the command starts is our descendant.
    const watched = target && 'command' in target ? { pid: process.pid, children: true } : (target ?? {});
    const watch = new PatchWatch(() => probes.patchedFiles(), watched, notify);
    this.watch = watch;
    this.toClose.push(() => watch.stop());
  }

  private open(): { sink: Sink; area?: DataArea } {
    const { choice, host, shape, target, options, originsOf, openSink, notify, note } = this.request;
    const { stop } = this;
    const plans = choice?.assessment.plans ?? [];
    const area = shape && (choice ? choice.engine.createArea(shape, plans, host?.plan) : DataArea.inMemory(shape));
    this.toClose.push(() => area?.close());
    const sink = openSink((record, delivered, count) => {
      if (!this.host?.settle(record, delivered, count)) this.probes?.settle(record, delivered, count);
    }, stop);
    this.host = area && host?.open({ area, sink, stop, catchUp: async () => this.probes?.catchUp() });
    this.probes = choice?.engine.open({
      ...{ plans, host: host?.plan, area, target, options, notify, note },
      wasPreferred: choice.wasPreferred,
      origins: plans.map(originsOf),
      sink: this.host?.sink ?? sink,
      onSlowPath: this.tellOfSlowPath,
      // A run with a command ends when the command's exit status arrives.
      onEnded: () => !this.command && this.request.endsWithProcess && stop(),
    });
    this.toClose.push(
      () => this.probes?.close(),
      () => this.host?.pause(),
    );
    return { sink, area };
  }

  /** Gives the id of the process, or 0 if there is no `--pid` target. */
  private followProcess(): number {
    const { target, endsWithProcess } = this.request;
    if (!target || !('pid' in target)) return 0;
    const pid = processOf(target.pid);
    this.toClose.push(onEndingSignals(this.stop));
    if (endsWithProcess) {
      const stopWatching = tolerating(['ESRCH'], () => onProcessEnd(pid, this.stop));
      if (stopWatching) this.toClose.push(stopWatching);
      else this.stop();
    }
    return target.pid;
  }

  private followCommand({ pid, ended }: Started): number {
    this.runningCommand = pid;
    ended.then((status) => {
      this.runningCommand = undefined;
      if (!this.isStopping) this.commandStatus = status;
      this.stop();
    }, this.fail);
    return pid;
  }

  private async start(): Promise<void> {
    const { probes, host, command, request } = this;
    // Attaching blocks while some thread of the target cannot be stopped, and a signal must end that wait.
    const isLive = await Promise.race([probes?.start() ?? true, this.stopped]);
    if (this.isStopping) return;
    host?.startTimers();
    const alarm = setAlarm(request.options.forMs);
    this.toClose.push(alarm.cancel);
    // When its time is up, a probe file's command runs on without the probes; any other run ends.
    void alarm.rung.then(() => (command && !host ? probes?.stop().catch(this.fail) : this.stop()));
    if (isLive && probes) this.watchPatches(probes);
    if (isLive) request.onLive();
    command?.release();
  }
}

/** Handles signals until the run ends; throws a UserError if it cannot start. */
export async function runInForeground(request: RunRequest): Promise<RunResult> {
  const run = new Run(request);
  try {
    return await run.toEnd();
  } finally {
    await run.close();
  }
}
