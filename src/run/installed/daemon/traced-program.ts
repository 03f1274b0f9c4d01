// One version of a program that is inserted with `--engine process`. Keeps a tracer running, tells it which processes
// to attach to, and passes its records and counts on.
import fs from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { append, remembered } from '../../../support/base/collections';
import { DataArea } from '../../../engine/data-area';
import { UnprobedProcess } from '../../../output/report/report';
import { Route } from '../../../engine/kernel/drain';
import { retiringPlaces } from '../../../engine/kernel/load';
import { HOLD_TIMEOUT_NS, StartAnswers } from '../../../engine/kernel/start-hold';
import { sharingHistograms } from '../../../model/plan/histograms';
import { Plan } from '../../../model/plan/plan';
import { readPpdf } from '../../../model/ppdf/read';
import { DrainSink } from '../../../engine/process/drain';
import { Message, REFUSALS, failureOf, noticeOf, slowPathOf } from '../../../engine/process/messages';
import { ServedPlans, ServedTracer } from '../../../engine/process/served';
import { Facility } from '../../../model/program/machine';
import { LentRecords } from '../../../output/record/lent';
import { Header, LogRecord, Origin, RecordKind } from '../../../output/record/record';
import { Sink } from '../../../output/sinks/sink';
import { StateDirectory } from '../state/directory';
import { Ledger, LedgerLayout, UserMemory, WordFilter } from '../state/ledger';
import { Pin, usingMap } from '../state/pins';
import { alignToStored } from '../state/places';
import { planFor } from '../state/planning';
import { Installed, Part } from '../state/registry';
import { runOptionsFor } from '../state/traced';
import { provideUserArea } from '../state/user-areas';
import { log } from './log';
import { OtherVersion, Targets, tracerOf } from './targets';
import { MappedMemory, memoryName } from './user-memory';

const SHORTEST_PERIOD_MS = 2000;
/** A poll that takes a millisecond is followed by a pause of this many, so polling costs at most 1% of a processor. */
const PAUSE_FOR_EACH_MS = 100;
/** A process that forks while the tracer attaches leaves a child for the next round. */
const MOST_ROUNDS = 4;
/** After this many deaths of its tracer, only a command starts another. */
const MOST_DEATHS = 3;
/** A thread that sleeps in the kernel, as on a dead mount, keeps its probes until it wakes. */
const LEAVING_PATIENCE_MS = 15_000;

export interface TracedUnit {
  readonly program: Installed;
  readonly part: Part;
  /** The attachment's id. The record that announces a held thread has it in its `place` field. */
  readonly id: number;
}

/** What a TracedProgram needs from the rest of the daemon. */
export interface DaemonServices {
  readonly directory: StateDirectory;
  routeOf(part: number): Route | undefined;
  /** The sink for the processes that have this data area. A script runs once for each area. */
  sinkOf(unit: TracedUnit, areaPin: string | undefined): Sink | undefined;
  observe(records: LentRecords): void;
  /** Called when some place may have retired. */
  checkRetirements(): void;
}

function planOf(directory: StateDirectory, { program, part }: TracedUnit): Plan {
  const bound = readPpdf(directory.ppdfOf(part));
  const linked = sharingHistograms(planFor(bound, part.recipe), program.histograms ?? []);
  return alignToStored(part, bound.program, linked).plan;
}

function layoutOf({ plans, model }: ServedPlans, units: readonly TracedUnit[]): LedgerLayout {
  return {
    boardBytes: model.ringAt,
    counters: model.counters,
    units: plans.map((plan, index) => {
      const { program, part } = units[index];
      return {
        ...model.units[index],
        part: { id: part.id, capacity: part.capacity },
        localsId: program.localsId,
        recordingPlaces: [...plan.places.keys()].filter((place) => plan.places[place].settings.inRing),
        retiringPlaces: [...retiringPlaces({ plan, maxRate: part.recipe.maxRate })],
      };
    }),
  };
}

export class TracedProgram {
  /** What is wrong or slow, for `--query`. */
  readonly remarks = new Set<string>();
  private readonly served: ServedPlans;
  private readonly targets: Targets;
  /** By pin. */
  private readonly areas = new Map<string, DataArea>();
  /** By process, the threads that wait at the module's first instruction. */
  private readonly held = new Map<number, number[]>();
  private running?: { readonly tracer: ServedTracer; readonly ledger: Ledger; readonly closed: Promise<void> };
  private phase: 'prepared' | 'started' | 'stopped' = 'prepared';
  private deaths = 0;
  /** Processor time. Waiting for the tracer costs none, and must not put the next poll off. */
  private pollCostMs = 0;
  private timer?: NodeJS.Timeout;

  /** Throws a UserError if the plans cannot be made. */
  constructor(
    readonly units: readonly TracedUnit[],
    private readonly services: DaemonServices,
    private readonly answers: StartAnswers,
    otherVersions: () => OtherVersion[],
  ) {
    const [{ program, part }] = units;
    const plans = units.map((unit) => planOf(services.directory, unit));
    const area = this.openArea(plans, Pin.data(program));
    this.served = new ServedPlans(plans, runOptionsFor(part.recipe, program.script !== undefined), area);
    const receivers = (): number[] => services.routeOf(part.id)?.sink.receivers() ?? [];
    this.targets = new Targets(this.served.modules, part.recipe.filter, receivers, otherVersions);
  }

  get version(): OtherVersion {
    return { tracer: this.running?.tracer.pid, modules: this.served.modules };
  }

  get unprobed(): UnprobedProcess[] {
    return this.targets.unprobed;
  }

  /** Called at each command. Starts a tracer if none runs, and attaches it to each process that needs probes. */
  async resume(): Promise<void> {
    if (this.phase === 'stopped') return;
    this.phase = 'started';
    this.deaths = 0;
    await this.running?.tracer.ping();
    // If the tracer has died, its counts must be added before the next tracer's memory is filled from them.
    if (this.running?.tracer.hasEnded) await this.running.closed;
    this.startTracer();
    await this.joinProcesses();
  }

  /** Called for a thread that waits at the module's first instruction. */
  hold({ pid, tid: thread, time }: LogRecord): void {
    // The hold has timed out, so the pid may belong to another process by now.
    if (process.hrtime.bigint() - time > HOLD_TIMEOUT_NS && !this.targets.runsModule(pid)) return;
    // The process is traced already, and its tracer may be waiting for this very thread to stop.
    if (tracerOf(pid) === this.running?.tracer.pid || this.targets.isServedByOtherVersion(pid))
      return this.answers.release(thread);
    this.targets.forget(pid);
    append(this.held, pid, thread);
    this.running?.tracer.attach(pid);
    if (this.phase === 'stopped' || (!this.running && this.deaths >= MOST_DEATHS)) this.releaseUnprobed();
  }

  catchUp(): void {
    this.running?.tracer.catchUp();
  }

  /** Adds the new counts to the pinned maps, and retires for all users the places that have retired for one. */
  addCounts(): void {
    for (const { part } of this.units) this.countMisses(this.services.routeOf(part.id)?.status.takeUnheld() ?? 0);
    if (!this.running) return;
    const { tracer, ledger } = this.running;
    const memories = memoriesOf(tracer);
    ledger.add(memories, () => tracer.catchUp());
    const changed = memories.filter(({ memory }) => ledger.spreadRetirements(memory));
    if (changed.length > 0) tracer.takeOutRetired();
  }

  async flushRecorders(): Promise<void> {
    this.running?.tracer.flushRecorders();
    await this.running?.tracer.ping();
  }

  /** Resolves when each process that has changed its user has been passed to the new one. */
  async settleUsers(): Promise<void> {
    this.running?.tracer.checkUsers();
    await this.running?.tracer.settle();
  }

  /** Whether other processes still use this shared memory. A data area is mapped with it, and outlasts a tracer. */
  isInUse({ part, inode }: MappedMemory): boolean {
    const [own] = this.units;
    if (part.id !== own.part.id) return false;
    const users = [...(this.running?.tracer.users.values() ?? [])];
    const hasIt = users.some(({ session }) => fs.fstatSync(session.shared.fd, { bigint: true }).ino === inode);
    return hasIt || own.program.dataId !== undefined;
  }

  reset(part: number, isReset: WordFilter): void {
    this.running?.ledger.reset(part, isReset, memoriesOf(this.running.tracer));
  }

  /** For hits that were not seen. Each process, or each gap, counts as one miss at each place. */
  countMisses(count: number): void {
    if (count === 0) return;
    for (const [index, { sites }] of this.served.plans.entries()) {
      const status = this.services.routeOf(this.units[index].part.id)?.status;
      for (const place of new Set(sites.map((site) => site.place))) {
        if (status && !status.isRetired(place)) status.countMiss(place, count);
      }
    }
  }

  /** Resolves when the probes are out, and the records and counts have been passed on. */
  async stop(): Promise<void> {
    this.phase = 'stopped';
    clearTimeout(this.timer);
    this.running?.tracer.stop();
    const closed = Promise.resolve(this.running?.closed).then(() => {
      this.releaseUnprobed();
      this.addCounts();
      this.served.close();
      for (const area of this.areas.values()) area.close();
    });
    await Promise.race([closed, pause(LEAVING_PATIENCE_MS, undefined, { ref: false })]);
    if (this.running) log(`a process cannot be stopped, and keeps the probes on ${this.name} until it can`);
  }

  private get name(): string {
    const [{ program }] = this.units;
    return program.script ?? program.name;
  }

  private openArea(plans: readonly Plan[], pin: string): DataArea | undefined {
    const shape = plans.find(({ data }) => data)?.data?.shape;
    if (!shape) return undefined;
    const { directory } = this.services;
    return remembered(this.areas, pin, () => usingMap(directory, pin, (fd) => DataArea.open(fd, shape)));
  }

  private startTracer(): void {
    if (this.running || this.phase !== 'started') return;
    const { directory, routeOf } = this.services;
    const { served, units } = this;
    const ledger = Ledger.create(directory, layoutOf(served, units));
    const dumpsCore = served.plans.some(({ code }) =>
      code.some(({ op, operand }) => op === 'ExitTo' && Number(operand) === Facility.CoreDump),
    );
    if (dumpsCore) fs.mkdirSync(directory.file('cores'), { recursive: true });
    const tracer = new ServedTracer(served, {
      folderFd: ledger.folderFd,
      coreFolder: dumpsCore ? directory.file('cores') : undefined,
      originOf: (unit, place) => routeOf(units[unit].part.id)?.origins[place] as Origin,
      memoryName: (user) => memoryName(directory, units[0].part, user),
      prepareUser: (user, shared) => {
        const shape = served.plans.find(({ data }) => data)?.data?.shape;
        const pin = shape && provideUserArea(directory, units[0].program, shape, user);
        ledger.seed(user, shared.memory);
        return {
          area: pin === undefined ? undefined : this.openArea(served.plans, pin),
          sink: this.sinkFor(ledger, pin),
        };
      },
      onMessage: (message) => this.onMessage(message),
      notify: log,
    });
    this.running = { tracer, ledger, closed: tracer.ended.then(() => this.onEnded(tracer, ledger)) };
    for (const pid of this.held.keys()) tracer.attach(pid);
    this.schedulePoll(SHORTEST_PERIOD_MS);
  }

  private onEnded(tracer: ServedTracer, ledger: Ledger): void {
    ledger.close(memoriesOf(tracer));
    tracer.close();
    this.running = undefined;
    if (this.phase === 'stopped') return;
    const again = ++this.deaths < MOST_DEATHS;
    log(
      `the tracer of ${this.name} has died; ${again ? 'another takes its place' : 'the next command starts another'}`,
    );
    this.countMisses(1);
    if (!again) return this.releaseUnprobed();
    this.startTracer();
    void this.joinProcesses();
  }

  private async joinProcesses(): Promise<void> {
    const tracer = this.running?.tracer;
    // The tracer sends its pid before it answers the first ping.
    await tracer?.ping();
    for (let round = 0; tracer?.pid !== undefined && !tracer.hasEnded && round < MOST_ROUNDS; round++) {
      const { wanted, unwanted } = this.asPollCost(() => this.targets.changes(tracer.pid));
      for (const pid of unwanted) tracer.detach(pid);
      for (const pid of wanted) tracer.attach(pid);
      if (wanted.length === 0) return;
      await tracer.settle();
    }
  }

  /** Nothing announces that a process has entered or left the filter, or has lost its debugger, so we poll. */
  private schedulePoll(delayMs: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => void this.poll(), delayMs);
  }

  private async poll(): Promise<void> {
    this.pollCostMs = 0;
    this.asPollCost(() => {
      this.addCounts();
      this.services.checkRetirements();
      this.running?.tracer.checkUsers();
      for (const { session } of this.running?.tracer.users.values() ?? []) session.emptyJournal();
    });
    if (this.targets.filter !== undefined || this.unprobed.length > 0) await this.joinProcesses();
    if (this.phase === 'started') this.schedulePoll(Math.max(SHORTEST_PERIOD_MS, this.pollCostMs * PAUSE_FOR_EACH_MS));
  }

  private asPollCost<T>(action: () => T): T {
    const before = process.cpuUsage();
    const result = action();
    const { user, system } = process.cpuUsage(before);
    this.pollCostMs += (user + system) / 1000;
    return result;
  }

  /** The tracer numbers its plans from 0, and the daemon knows a record by the id of its part. */
  private sinkFor(ledger: Ledger, areaPin: string | undefined): DrainSink {
    const { units, services } = this;
    const sink = (): Sink | undefined => services.sinkOf(units[0], areaPin);
    const originOf = (part: number, place: number): Origin => services.routeOf(part)?.origins[place] as Origin;
    // A script's begin handlers run now, before any hit.
    sink();
    return {
      get isBusy() {
        return sink()?.isBusy;
      },
      write({ buffer, offsets }) {
        const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
        let run = { unit: 0, place: 0, count: 0 };
        for (const at of offsets) {
          const [unit, place] = [view.getUint32(at + Header.load, true), view.getUint32(at + Header.place, true)];
          view.setUint32(at + Header.load, units[unit].part.id, true);
          if (buffer[at + Header.kind] !== RecordKind.Log) continue;
          if (unit !== run.unit || place !== run.place) {
            ledger.countTaken(run.unit, run.place, run.count);
            run = { unit, place, count: 0 };
          }
          run.count++;
        }
        ledger.countTaken(run.unit, run.place, run.count);
        const records = new LentRecords(buffer, offsets, originOf);
        sink()?.write(records);
        services.observe(records);
      },
    };
  }

  private release(pid: number): void {
    for (const thread of this.held.get(pid) ?? []) this.answers.release(thread);
    this.held.delete(pid);
  }

  private releaseUnprobed(): void {
    this.countMisses(this.held.size);
    for (const pid of [...this.held.keys()]) this.release(pid);
  }

  private remark(text: string | undefined): void {
    if (text === undefined || this.remarks.has(text)) return;
    this.remarks.add(text);
    log(`${this.name}: ${text}`);
  }

  private onMessage(message: Message): void {
    const { what, first, second } = message;
    if (what === 'held') return this.release(first);
    if (what === 'too-fast') {
      this.addCounts();
      return this.services.checkRetirements();
    }
    if (what === 'refused') return this.remark(this.refusalAt(first, second));
    if (what === 'failed') return this.remark(failureOf(first));
    if (what === 'core') return log(`wrote the core of process ${first} to ${this.services.directory.file('cores')}`);
    const unprobed = this.targets.noteObstacle(message);
    if (what === 'stopped') return log(String(noticeOf(message)));
    if (unprobed) {
      this.countMisses(1);
      return log(`process ${unprobed.pid} lacks the probes on ${this.name}: ${unprobed.cause}`);
    }
    const slowPath = slowPathOf(message);
    this.remark(slowPath ? `slow path: ${slowPath}` : noticeOf(message));
  }

  private refusalAt(unit: number, place: number): string | undefined {
    const sessions = [...(this.running?.tracer.users.values() ?? [])];
    const refusal = sessions.map(({ session }) => session.stateOf(unit, place).refusal).find(Boolean);
    if (!refusal) return undefined;
    const { status, cause } = REFUSALS[refusal];
    return `${this.served.plans[unit].places[place].location} is ${status} in some process: ${cause}`;
  }
}

function memoriesOf({ users }: ServedTracer): UserMemory[] {
  return [...users].map(([user, { session }]) => ({
    user,
    memory: session.shared.memory,
    writers: session.usedThreadEntries,
  }));
}
