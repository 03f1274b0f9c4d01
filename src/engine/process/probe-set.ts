// The probes of a foreground run on the process engine. A record's `load` is the index of its plan.
import fs from 'node:fs';
import { countUpTo } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { OpenRequest, Prepared, ProbeSet, ScopedTarget, UnitResult } from '../engine';
import { Patch, PatchedFile } from '../patches';
import { lockPatches } from '../site-locks';
import { Plan } from '../../model/plan/plan';
import { Settle } from '../../output/sinks/sink';
import { hasOurName, isTracedByUs, statusField, threadIds } from '../../support/system/processes';
import { compilePrograms } from './compiled';
import { isExactOnlyHere } from './cost';
import { Results } from './results';
import { Session } from './session';
import { SharedMemory, roomIn } from './shared-memory';
import { UnitSite } from './sites';
import { Surveyed, mayWriteRing, openModule, patchesOf, survey } from './survey';
import { startSymbolService } from './symbol-service';
import { Tracer } from './tracer';
import { tracerImage } from './tracer-image';

/**
 * Whether the process should have the patches now. Our tracer is traced, by its watchdog, but has none. A process in a
 * ptrace stop may be just getting them.
 */
function isDueIn(pid: number): boolean {
  const isRunning = (task: number): boolean => !statusField(task, 'State')?.startsWith('t');
  const threads = threadIds(pid);
  return !hasOurName(pid) && threads.some(isTracedByUs) && threads.every(isRunning);
}

/** The jumps and breakpoints that the tracer puts into processes, for the check that they are still there. */
function tracedPatches(
  modules: readonly Surveyed[],
  plans: readonly Plan[],
  isActive: (site: UnitSite) => boolean,
): PatchedFile[] {
  return modules.map(({ module, file, instructions, jumps, reasons }) => {
    const patches = instructions.map((probed): Patch => {
      const { item, sites } = probed;
      const jump = reasons.has(probed)
        ? undefined
        : jumps[countUpTo(jumps, item.address, ({ address }) => address) - 1];
      const { fileOffset, bytes } = jump ?? item;
      const { location } = plans[sites[0].unit].places[sites[0].place];
      return { fileOffset, bytes, location, isLive: () => sites.every(isActive) };
    });
    return { name: module.name, path: file.path, identity: file.identity, patches, isDueIn };
  });
}

export class TracedProbes implements ProbeSet {
  private readonly target: ScopedTarget;
  /** The modules' files, and then any socket of the symbol server. */
  private readonly moduleFds: number[] = [];
  private readonly toClose: (() => unknown)[] = [];
  private parts?: { readonly session: Session; readonly results: Results };
  private tracer?: Tracer;
  private patched?: readonly PatchedFile[];
  private isLeaving = false;

  constructor(private readonly request: OpenRequest) {
    if (!request.target) throw new Error('the process engine needs a command or a process');
    this.target = request.target;
  }

  readonly settle: Settle = (record, delivered, count) => this.parts?.results.settle(record, delivered, count);

  // A command is started now, and waits at its gate. A running process would hit the probes at once, so the tracer
  // attaches to it only in `start`.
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
    session.shared.gatherCounters(session.usedThreadEntries);
    return this.request.plans.map((_, unit) => results.ofUnit(unit));
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.stop()]);
    for (const close of this.toClose.reverse()) await close();
  }

  private async buildSharedMemory(): Promise<void> {
    const { plans, options } = this.request;
    const modules = survey(plans, options);
    const shared = new SharedMemory(
      plans,
      modules.some((module) => mayWriteRing(module, plans)),
      roomIn(this.target),
    );
    this.toClose.push(() => shared.close());
    const filled = shared.fillsRing ? shared.fillRing() : undefined;
    this.toClose.push(() => filled?.catch(() => undefined));
    for (const module of modules) {
      const fd = openModule(module);
      this.moduleFds.push(fd);
      this.toClose.push(() => fs.closeSync(fd));
      lockPatches(fd, patchesOf(module));
    }
    const symbols = startSymbolService(plans);
    if (symbols) {
      this.moduleFds.push(symbols.socket);
      this.toClose.push(() => fs.closeSync(symbols.socket));
    }
    const programs = compilePrograms(this.request, modules, shared);
    if (programs.slowPath) this.request.onSlowPath(programs.slowPath);
    const givesWay = this.request.wasPreferred === true && !plans.some(isExactOnlyHere);
    const session = new Session(plans, shared, tracerImage(programs, modules, shared, options, givesWay));
    this.toClose.push(() => session.close());
    this.parts = { session, results: new Results(session, modules) };
    await Promise.all([filled, symbols?.ready]);
  }

  private prepared(): NonNullable<TracedProbes['parts']> {
    if (!this.parts) throw new Error('the probes are not prepared');
    return this.parts;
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
