// One scoped run: starts the tracer, passes its records to the sink, and reports.
import { once } from 'node:events';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { UserError, causeOf, tolerating } from '../base/errors';
import { setAlarm } from '../engine/alarm';
import { CommandError, onEndingSignals, relaySignals } from '../engine/command';
import { DataArea, withDataArea } from '../engine/data-area';
import { inheritedStdio } from '../engine/descriptors';
import { ScopedResult, ScopedRun } from '../engine/engine';
import { identityOf, sameVersion } from '../plan/file-identity';
import { Plan } from '../plan/plan';
import { Origin } from '../record/record';
import { Sink } from '../sinks/sink';
import { statusField } from '../system/processes';
import { Board } from './board';
import { Drain } from './drain';
import { startHelper } from './helper';
import { Message, errorOf, noticeOf, onMessages } from './messages';
import { Results, UnitResult } from './results';
import { cannotTrace } from './rights';
import { Session } from './session';
import { lockPatches } from './site-locks';
import { Surveyed, changedError, mayWriteRing, survey } from './survey';
import { tracerImage } from './tracer-image';

type Stdio = readonly (number | 'ignore')[];

/** For a run that is one part of a script's, which sees to signals and says when it ends. */
export interface Steering {
  /** When it is aborted, the probes come out and the run ends, while the target goes on. */
  readonly signal: AbortSignal;
  /** `drain` hands every record made so far to the sink, until the run has ended. */
  onStarted(pid: number, drain: () => void): void;
}

/** Several plans may run together, on one data area. A record's `load` is the index of its plan. */
export interface TracedRun extends Omit<ScopedRun, 'plan' | 'origins'> {
  readonly plans: readonly Plan[];
  readonly origins: readonly (readonly Origin[])[];
  readonly steering?: Steering;
}

export interface TracedResult {
  readonly exitStatus: number;
  readonly units: readonly UnitResult[];
}

class Run {
  private readonly results: Results;
  private readonly sink: Sink;
  private readonly drain: Drain;
  private failure?: UserError;
  private commandPid?: number;
  private readonly earlySignals: NodeJS.Signals[] = [];
  private alarm?: ReturnType<typeof setAlarm>;
  private stopHelper = (): void => undefined;

  constructor(
    private readonly request: TracedRun,
    private readonly session: Session,
    modules: readonly Surveyed[],
    private readonly moduleFds: readonly number[],
  ) {
    this.results = new Results(session, modules);
    this.sink = request.openSink(this.results.settle);
    this.drain = new Drain(session, (unit, place) => request.origins[unit][place], this.sink);
  }

  async toEnd(stdio: Stdio): Promise<TracedResult> {
    const { target, plans, steering } = this.request;
    const stopListening = steering
      ? undefined
      : 'command' in target
        ? relaySignals((signal) => this.relay(signal))
        : onEndingSignals(() => this.stopHelper());
    const ended =
      'command' in target
        ? this.start(steering ? 'run-held' : 'run', target.command, stdio)
        : this.start(
            target.children ? 'attach-tree' : 'attach',
            [statusField(target.pid, 'Tgid') ?? target.pid],
            stdio.slice(0, 3),
          );
    this.drain.start();
    steering?.signal.addEventListener('abort', this.stopHelper);
    try {
      await ended;
      // Both the tracer and its keeper were killed.
      if (!this.session.isClean) await this.start('recover', [], stdio.slice(0, 3));
      await this.drain.finish();
      await this.sink.flush();
    } finally {
      this.drain.stop();
      this.alarm?.cancel();
      stopListening?.();
    }
    if (this.failure) throw this.failure;
    const exitStatus = 'command' in target && !steering?.signal.aborted ? this.session.commandStatus : 0;
    if (exitStatus === undefined)
      throw new UserError("the tracer was killed, so the command's exit status is not known");
    return { exitStatus, units: plans.map((_, unit) => this.results.ofUnit(unit)) };
  }

  /** It has ended when both of its processes have closed the socket. */
  private start(mode: string, args: readonly (string | number)[], stdio: Stdio): Promise<unknown> {
    const { data, steering } = this.request;
    const { fd, board } = this.session;
    const child = startHelper(
      [mode, stdio.length, ...args],
      [...stdio, fd, 'pipe', board.fd, data?.fd ?? board.fd, ...this.moduleFds],
    );
    const socket = (child.stdio as readonly unknown[])[stdio.length + 1] as Readable;
    onMessages(socket, (message) => this.receive(message));
    this.stopHelper = () => {
      child.kill('SIGTERM');
      // Hanging up tells it not to wait for the command's status.
      if (steering) socket.destroy();
    };
    return once(child, 'close').catch((error: unknown) => {
      throw new UserError(`cannot start the tracer: ${causeOf(error)}`);
    });
  }

  private relay(signal: NodeJS.Signals): void {
    const pid = this.commandPid;
    if (pid === undefined) this.earlySignals.push(signal);
    else if (this.session.commandStatus === undefined) tolerating(['ESRCH', 'EPERM'], () => process.kill(pid, signal));
  }

  private onStarted(pid: number): void {
    const { steering, options } = this.request;
    if (steering) return steering.onStarted(pid, () => this.drain.catchUp());
    this.alarm = setAlarm(options.forMs);
    void this.alarm.rung.then(this.stopHelper);
  }

  private receive(message: Message): void {
    const { target, plans, notify, onLive } = this.request;
    const { what, first, second } = message;
    if (what === 'started') {
      this.commandPid = first;
      this.onStarted(first);
      for (const signal of this.earlySignals) this.relay(signal);
    } else if (what === 'live' && 'pid' in target) {
      this.sayIfNotLoaded();
      onLive();
      this.onStarted(target.pid);
    } else if (what === 'cannot-run' && 'command' in target) {
      this.failure = new CommandError(target.command[0], errorOf(first));
    } else if (what === 'cannot-trace') {
      this.failure = cannotTrace(second, 'command' in target ? 'command' : 'pid');
    } else if (what === 'failed') {
      this.failure = new UserError(`the tracer failed: ${causeOf(errorOf(first))}`);
    } else if (what === 'refused' || what === 'too-fast') {
      const { status, cause } = this.results.ofPlace(first, second);
      notify(`${plans[first].places[second].location} is ${status}: ${cause}`);
    } else {
      const notice = noticeOf(message);
      if (notice) notify(notice);
    }
  }

  private sayIfNotLoaded(): void {
    const { plans, notify } = this.request;
    for (const [unit, { module, places }] of plans.entries()) {
      const statuses = places.map((_, place) => this.results.ofPlace(unit, place).status);
      if (statuses.includes('ACTIVE') || !statuses.includes('COMPILED')) continue;
      notify(`the process has not loaded ${module.name}, or runs an older copy; the probes wait until it loads it`);
    }
  }
}

function openModule({ module, file }: Surveyed): number {
  const fd = tolerating(['ENOENT'], () => fs.openSync(module.name, 'r'));
  if (fd !== undefined && sameVersion(identityOf(fs.fstatSync(fd, { bigint: true })), file.identity)) return fd;
  if (fd !== undefined) fs.closeSync(fd);
  throw changedError(module);
}

/** With `steering`, the last of a command's `stdio` is a gate: it starts when a byte comes from there. */
export async function runTraced(request: TracedRun, stdio: Stdio): Promise<TracedResult> {
  const { plans, options } = request;
  const modules = survey(plans, options);
  const moduleFds: number[] = [];
  const board = new Board(plans);
  let session;
  try {
    const filled = modules.some((module) => mayWriteRing(module, plans)) ? board.fillRing() : undefined;
    for (const module of modules) lockPatches(moduleFds[moduleFds.push(openModule(module)) - 1], module);
    session = new Session(plans, board, tracerImage(plans, modules, board, options));
    await filled;
    return await new Run(request, session, modules, moduleFds).toEnd(stdio);
  } finally {
    session?.close();
    board.close();
    for (const fd of moduleFds) fs.closeSync(fd);
  }
}

export function runScoped({ plan, origins, ...request }: ScopedRun): Promise<ScopedResult> {
  const stdio = inheritedStdio();
  return withDataArea(request.data, plan.data?.shape, DataArea.inMemory, async (data) => {
    const { exitStatus, units } = await runTraced({ ...request, plans: [plan], origins: [origins], data }, stdio);
    return { exitStatus, ...units[0], declared: data?.read() };
  });
}
