// The probes of a foreground run on the process engine. A record's `load` is the index of its plan.
import fs from 'node:fs';
import { UserError } from '../base/errors';
import { OpenRequest, Prepared, ProbeSet, ScopedTarget, UnitResult } from '../engine/engine';
import { PatchedFile } from '../engine/patches';
import { Settle } from '../sinks/sink';
import { Board } from './board';
import { compilePrograms } from './compiled';
import { isExactOnlyHere } from './cost';
import { Results } from './results';
import { roomIn } from './room';
import { Session } from './session';
import { lockPatches } from '../engine/site-locks';
import { mayWriteRing, openModule, patchesOf, survey } from './survey';
import { tracedPatches } from './traced-patches';
import { Tracer } from './tracer';
import { tracerImage } from './tracer-image';

export class TracedProbes implements ProbeSet {
  private readonly target: ScopedTarget;
  private readonly moduleFds: number[] = [];
  private readonly toClose: (() => unknown)[] = [];
  private shared?: { readonly session: Session; readonly results: Results };
  private tracer?: Tracer;
  private patched?: readonly PatchedFile[];
  private isLeaving = false;

  constructor(private readonly request: OpenRequest) {
    if (!request.target) throw new Error('the process engine needs a command or a process');
    this.target = request.target;
  }

  readonly settle: Settle = (record, delivered, count) => this.shared?.results.settle(record, delivered, count);

  // A command waits at its gate. A running process would fire at once, so it is joined only at the start.
  async prepare(): Promise<Prepared> {
    const { plans } = this.request;
    await this.buildSharedMemory();
    if ('pid' in this.target) return { plans };
    const tracer = this.startTracer();
    const ended = tracer.ended.then(() => this.commandStatus());
    ended.catch(() => undefined);
    return { plans, command: { pid: (await tracer.ready) ?? 0, ended } };
  }

  async start(): Promise<boolean> {
    return (await (this.tracer ?? this.startTracer()).ready) !== undefined;
  }

  patchedFiles(): readonly PatchedFile[] {
    const { plans, options } = this.request;
    const { results } = this.prepared();
    if (this.isLeaving) return [];
    return (this.patched ??= tracedPatches(
      survey(plans, options),
      plans,
      ({ unit, place }) => !this.isLeaving && results.ofPlace(unit, place).status === 'ACTIVE',
    ));
  }

  async catchUp(): Promise<void> {
    this.tracer?.catchUp();
  }

  async stop(): Promise<void> {
    this.isLeaving = true;
    this.tracer?.stop();
    await this.tracer?.ended;
    if (this.tracer) this.request.area?.reclaimLocks();
  }

  reports(): UnitResult[] {
    const { session, results } = this.prepared();
    session.board.gatherCounters(session.usedRosterEntries);
    return this.request.plans.map((_, unit) => results.ofUnit(unit));
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.stop()]);
    for (const close of this.toClose.reverse()) await close();
  }

  /** All that the tracer is given is made here, from the request's plans, host, area and target. */
  private async buildSharedMemory(): Promise<void> {
    const { plans, options } = this.request;
    const modules = survey(plans, options);
    const board = new Board(
      plans,
      modules.some((module) => mayWriteRing(module, plans)),
      roomIn(this.target),
    );
    this.toClose.push(() => board.close());
    const filled = board.fillsRing ? board.fillRing() : undefined;
    this.toClose.push(() => filled?.catch(() => undefined));
    for (const module of modules) {
      const fd = openModule(module);
      this.moduleFds.push(fd);
      this.toClose.push(() => fs.closeSync(fd));
      lockPatches(fd, patchesOf(module));
    }
    const programs = compilePrograms(this.request, modules, board);
    if (programs.slowPath) this.request.onSlowPath(programs.slowPath);
    const givesWay = this.request.wasPreferred === true && !plans.some(isExactOnlyHere);
    const session = new Session(plans, board, tracerImage(programs, modules, board, options, givesWay));
    this.toClose.push(() => session.close());
    this.shared = { session, results: new Results(session, modules) };
    await filled;
  }

  private prepared(): NonNullable<TracedProbes['shared']> {
    if (!this.shared) throw new Error('the probes are not prepared');
    return this.shared;
  }

  private startTracer(): Tracer {
    const { request, target, moduleFds } = this;
    const { session, results } = this.prepared();
    this.tracer = new Tracer(request, target, session, results, moduleFds);
    this.tracer.ended.then(request.onEnded, request.onEnded);
    return this.tracer;
  }

  private commandStatus(): number {
    const { commandStatus } = this.prepared().session;
    if (commandStatus !== undefined) return commandStatus;
    throw new UserError("the tracer was killed, so the command's exit status is not known");
  }
}
