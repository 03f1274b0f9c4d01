// Makes the programs for a plan, and the maps that only they use.
import fs from 'node:fs';
import { append } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { machineBits } from '../../../model/plan/plan';
import { RejectedError, loadProgram } from './asm/program';
import { compiledBody } from './compiled/body';
import { CompiledHandler, Compiler, Need } from './compiled/compile';
import { Shape, shapesOf } from './compiled/shapes';
import { HandlerRequest, Handlers, Hook, LoadedProgram } from './handlers';
import { Body } from './hooks/body';
import { savedWords } from './hooks/frames';
import { Prologue, WATCHPOINT, prologueOf } from './hooks/hooks';
import { MainFunction } from './hooks/main';
import { TAIL_CALL_ROLES } from './hooks/tail-calls';
import { interpreterBody } from './interpreter/interpreter';
import { Target } from './machine';
import { PrivateMaps } from './maps';
import { microSize } from './micro/memory';
import { recorderOf } from './recorder/slots';
import { layOutScratch } from './scratch';
import { whileArmed } from './semantics/arming';
import { contextRead } from './semantics/context';
import { encodeSites } from './sites';

/** Programs are kept small, since the kernel copies the whole program for each instruction that it patches in. */
const BATCH_WEIGHT = 12_000;

/** Compiled handlers that go into one program. */
interface Batch {
  readonly handlers: CompiledHandler[];
  readonly sites: number[];
  weight: number;
}

class PlanHandlers implements Handlers {
  private readonly common: Omit<Target, 'sleepable' | 'preemptible'>;
  private readonly shapes: readonly Shape[];
  private compiler?: Compiler;
  private readonly programs: number[] = [];

  constructor(request: HandlerRequest) {
    const { plan } = request;
    const uses = new Set(plan.code.map(({ op }) => op));
    this.common = {
      ...request,
      uses,
      recorder: recorderOf(request.maps),
      privateMaps: new PrivateMaps(),
      wordSize: machineBits(plan.module) === 32 ? 4 : 8,
      savedWords: savedWords(plan),
      followsTailCalls: plan.sites.some(({ role }) => role === 'sharedReturn' || TAIL_CALL_ROLES.includes(role)),
      hasEscapes: plan.sites.some(({ role }) => TAIL_CALL_ROLES.includes(role)),
      scratch: layOutScratch(plan, uses, plan.data ? microSize(plan.data) : 0),
      context: contextRead(plan, plan.code),
    };
    this.shapes = request.interpretOnly ? [] : shapesOf(plan, this.common.scratch.trace !== undefined);
  }

  load(hook: Hook, sites: readonly number[]): LoadedProgram[] {
    // The kernel lets no program that can sleep read a perf counter.
    const sleepable = hook.kind === 'uprobe' && !this.common.counters;
    const target = {
      ...this.common,
      sleepable,
      preemptible: ['uprobe', 'fentry', 'fexit'].includes(hook.kind) || ('moment' in hook && hook.moment === 'running'),
    };
    const kindOf = (site: number): string => target.plan.sites[site].trigger.kind;
    const isWatchpoint = (site: number): boolean => ['watchpoint', 'dynamicWatchpoint'].includes(kindOf(site));
    const watching = (site: number): Prologue => (kindOf(site) === 'watchpoint' ? WATCHPOINT : whileArmed(target));
    const own = prologueOf(hook);
    const others = sites.filter((site) => !isWatchpoint(site));
    return [
      // A watchpoint that a child inherits keeps its program, but not its cookie.
      ...sites.filter(isWatchpoint).flatMap((site) => this.loadPrograms(target, watching(site), [site])),
      ...this.loadPrograms(target, hook.kind === 'uprobe' ? { ...own, kind: { ...own.kind, sleepable } } : own, others),
    ];
  }

  close(): void {
    for (const fd of this.programs.splice(0)) fs.closeSync(fd);
    this.common.privateMaps.close();
  }

  private loadPrograms(target: Target, prologue: Prologue, sites: readonly number[]): LoadedProgram[] {
    const { plan, privateMaps } = target;
    const siteTable = privateMaps.table('sites', () => encodeSites(plan, (site) => this.shapes.at(site)?.id ?? 0));
    const load = (served: readonly number[], body: Body): number => {
      const fd = loadProgram(new MainFunction(target, siteTable, prologue, served, body).emit(), prologue.kind);
      this.programs.push(fd);
      return fd;
    };

    const programs: LoadedProgram[] = [];
    for (const batch of this.batches(target, sites)) {
      try {
        const fd = load(batch.sites, compiledBody(target, batch.handlers));
        programs.push({ fd, form: 'compiled', sites: batch.sites });
      } catch (error) {
        if (!(error instanceof RejectedError)) throw error;
      }
    }
    const done = new Set(programs.flatMap((program) => program.sites));
    const rest = sites.filter((site) => !done.has(site));
    if (rest.length === 0) return programs;
    const interpreter = interpreterBody(target, rest);
    try {
      return [...programs, { fd: load(rest, interpreter), form: 'interpreter', sites: rest }];
    } catch (error) {
      if (!(error instanceof RejectedError)) throw error;
      // For fentry, a rejection may mean that this one function cannot be traced. The caller reports that.
      if (prologue.kind.attachBtfId !== undefined) throw error.cause;
      throw new UserError(
        'the kernel refuses the eBPF program for these probes; it must be Linux 6.1 or later, not in lockdown, and ' +
          'allow this kind of probe (see "dprobes --doctor")',
        { cause: error },
      );
    }
  }

  /** Handlers are kept apart by what they need, so that none pays for scratch memory or a loop that it does not use. */
  private batches(target: Target, sites: readonly number[]): Batch[] {
    const sitesOf = new Map<Shape, number[]>();
    for (const site of this.shapes.length > 0 ? sites : []) append(sitesOf, this.shapes[site], site);
    const byNeed: Record<Need, Batch[]> = { nothing: [], scratch: [], loop: [] };
    for (const [shape, served] of sitesOf) {
      this.compiler ??= new Compiler(target);
      const handler = this.compiler.handlerOf(shape);
      if (!handler) continue;
      const batches = byNeed[handler.need];
      let batch = batches.at(-1);
      if (!batch || batch.weight + handler.weight > BATCH_WEIGHT) {
        batch = { handlers: [], sites: [], weight: 0 };
        batches.push(batch);
      }
      batch.handlers.push(handler);
      for (const site of served) batch.sites.push(site);
      batch.weight += handler.weight;
    }
    return Object.values(byNeed).flat();
  }
}

export function createHandlers(request: HandlerRequest): Handlers {
  return new PlanHandlers(request);
}
