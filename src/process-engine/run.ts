// One scoped run: starts the tracer, passes its records to the sink, and reports.
import { once } from 'node:events';
import fs from 'node:fs';
import readline from 'node:readline';
import { Readable } from 'node:stream';
import { completeBacktraces, entrySize } from '../backtrace/complete';
import { UserError, causeOf, tolerating } from '../base/errors';
import { CommandError, onEndingSignals, relaySignals } from '../engine/command';
import { DataArea, withDataArea } from '../engine/data-area';
import { inheritedStdio } from '../engine/descriptors';
import { ScopedResult, ScopedRun } from '../engine/engine';
import { PlaceReport } from '../engine/report';
import { identityOf, sameVersion } from '../plan/file-identity';
import { ModuleFile } from '../plan/plan';
import { LogRecord, Header, RecordKind } from '../record/record';
import { Sink } from '../sinks/sink';
import { statusField } from '../system/processes';
import { startHelper } from './helper';
import { Message, REFUSALS, errorOf, noticeOf, parseMessage } from './messages';
import { cannotTrace } from './rights';
import { Session } from './session';
import { tracerImage } from './tracer-image';

/** Waking us for each record would slow the target down, so we look at the ring this often. */
const DRAIN_INTERVAL_MS = 10;

/** For a run that is one part of a script's, which sees to signals and says when it ends. */
export interface Steering {
  /** For a command, the last is a gate: it starts when a byte comes from there. */
  readonly stdio: readonly (number | 'ignore')[];
  /** When it is aborted, the probes come out and the run ends, while the target goes on. */
  readonly signal: AbortSignal;
  /** `drain` hands every record made so far to the sink, until the run has ended. */
  onStarted(pid: number, drain: () => void): void;
}

class Run {
  private readonly delivered: number[];
  private readonly sink: Sink;
  private failure?: UserError;
  private commandPid?: number;
  private readonly earlySignals: NodeJS.Signals[] = [];

  constructor(
    private readonly request: ScopedRun,
    private readonly session: Session,
    private readonly moduleFd: number,
    private readonly steering?: Steering,
  ) {
    this.delivered = request.plan.places.map(() => 0);
    this.sink = request.openSink((record, delivered, count) => {
      if (delivered && record.kind === RecordKind.Log) this.delivered[record.place] += count;
    });
  }

  async toEnd(stdio: readonly (number | 'ignore')[]): Promise<ScopedResult> {
    const { target, plan } = this.request;
    const helper =
      'command' in target
        ? this.start(this.steering ? 'run-held' : 'run', target.command, stdio)
        : this.start('attach', [statusField(target.pid, 'Tgid') ?? target.pid], stdio.slice(0, 3));
    const timer = setInterval(() => this.drain(), DRAIN_INTERVAL_MS);
    this.steering?.signal.addEventListener('abort', helper.stop);
    const stopListening = this.steering
      ? undefined
      : 'command' in target
        ? relaySignals((signal) => this.relay(signal))
        : onEndingSignals(helper.stop);
    try {
      await helper.ended;
      // Both the tracer and its keeper were killed.
      if (!this.session.isClean) await this.start('recover', [], stdio.slice(0, 3)).ended;
      this.drain();
      await this.sink.flush();
    } finally {
      clearInterval(timer);
      stopListening?.();
    }
    if (this.failure) throw this.failure;
    const exitStatus = 'command' in target && !this.steering?.signal.aborted ? this.session.commandStatus : 0;
    if (exitStatus === undefined)
      throw new UserError("the tracer was killed, so the command's exit status is not known");
    return { exitStatus, places: plan.places.map((_, place) => this.report(place)), ...this.session.readVariables() };
  }

  /** It has ended when both of its processes have closed the socket. */
  private start(
    mode: string,
    args: readonly (string | number)[],
    stdio: readonly (number | 'ignore')[],
  ): { ended: Promise<unknown>; stop(): void } {
    const { data } = this.request;
    const child = startHelper(
      [mode, stdio.length, ...args],
      [...stdio, this.session.fd, 'pipe', this.moduleFd, ...(data ? [data.fd] : [])],
    );
    const socket = (child.stdio as readonly unknown[])[stdio.length + 1] as Readable;
    readline.createInterface({ input: socket }).on('line', (line) => this.receive(parseMessage(line)));
    const ended = once(child, 'close').catch((error: unknown) => {
      throw new UserError(`cannot start the tracer: ${causeOf(error)}`);
    });
    const stop = (): void => {
      child.kill('SIGTERM');
      // Hanging up tells it not to wait for the command's status.
      if (this.steering) socket.destroy();
    };
    return { ended, stop };
  }

  private relay(signal: NodeJS.Signals): void {
    const pid = this.commandPid;
    if (pid === undefined) this.earlySignals.push(signal);
    else if (this.session.commandStatus === undefined) tolerating(['ESRCH', 'EPERM'], () => process.kill(pid, signal));
  }

  private receive(message: Message): void {
    const { target, plan, notify, onLive } = this.request;
    const { what, first, second } = message;
    if (what === 'started') {
      this.commandPid = first;
      this.steering?.onStarted(first, () => this.drain());
      for (const signal of this.earlySignals) this.relay(signal);
    } else if (what === 'live') {
      this.sayIfNotLoaded();
      onLive();
      if ('pid' in target) this.steering?.onStarted(target.pid, () => this.drain());
    } else if (what === 'cannot-run' && 'command' in target) {
      this.failure = new CommandError(target.command[0], errorOf(first));
    } else if (what === 'cannot-trace') {
      this.failure = cannotTrace(second, 'command' in target ? 'command' : 'pid');
    } else if (what === 'failed') {
      this.failure = new UserError(`the tracer failed: ${causeOf(errorOf(first))}`);
    } else if (what === 'refused') {
      const { status, cause } = this.report(first);
      notify(`${plan.places[first].location} is ${status}: ${cause}`);
    } else {
      const notice = noticeOf(message);
      if (notice) notify(notice);
    }
  }

  private sayIfNotLoaded(): void {
    const { plan, notify } = this.request;
    const statuses = plan.places.map((_, place) => this.report(place).status);
    if (statuses.includes('ACTIVE') || !statuses.includes('COMPILED')) return;
    notify(`the process has not loaded ${plan.module.name}, or runs an older copy; the probes wait until it loads it`);
  }

  private drain(): void {
    const taken = this.session.takeRecords();
    const starts: number[] = [];
    for (let start = 0; start < taken.length; start += entrySize(taken, start)) starts.push(start);
    const { buffer, offsets } = completeBacktraces({ buffer: taken, offsets: starts });
    const records: LogRecord[] = [];
    for (const offset of offsets) {
      records.push(new LogRecord(this.request.origins[buffer.readUInt32LE(offset + Header.place)], buffer, offset));
    }
    if (records.length > 0) this.sink.write(records);
  }

  private report(place: number): PlaceReport {
    const { hits, exits, parts, aborts, overruns, missed, faults, lastFault, retirement } = this.session.tally(place);
    const refused = this.session.refusal(place);
    const refusal = this.request.plan.places[place].refusal ?? (refused && REFUSALS[refused]);
    const records = this.delivered[place];
    return {
      status: refusal?.status ?? retirement ?? (this.session.wasApplied(place) ? 'ACTIVE' : 'COMPILED'),
      cause: refusal?.cause,
      counters: {
        hits,
        records,
        aborts,
        dropped: exits + parts - records,
        missed,
        faults,
        overruns,
        overwritten: 0,
        held: 0,
      },
      lastFault,
    };
  }
}

function openModule(name: string, file: ModuleFile): number {
  const fd = tolerating(['ENOENT'], () => fs.openSync(name, 'r'));
  if (fd !== undefined && sameVersion(identityOf(fs.fstatSync(fd, { bigint: true })), file.identity)) return fd;
  if (fd !== undefined) fs.closeSync(fd);
  throw new UserError(`${name} has changed since it was read; run the command again`);
}

export async function runTraced(request: ScopedRun, steering?: Steering): Promise<ScopedResult> {
  const { plan, options } = request;
  const { name, file } = plan.module;
  if (!file) throw new UserError(`${name} does not exist; a scoped run needs the file before it starts`);
  const image = tracerImage(plan, file, options);
  const stdio = steering?.stdio ?? inheritedStdio();
  const moduleFd = openModule(name, file);
  const session = new Session(plan, image);
  try {
    return await withDataArea(request.data, plan.data?.shape, DataArea.inMemory, async (data) => ({
      ...(await new Run({ ...request, data: plan.data && data }, session, moduleFd, steering).toEnd(stdio)),
      declared: data?.read(),
    }));
  } finally {
    session.close();
    fs.closeSync(moduleFd);
  }
}
