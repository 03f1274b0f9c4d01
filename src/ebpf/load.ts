// Makes the programs for a plan, and the maps that only they use.
import fs from 'node:fs';
import { append, lazy } from '../base/collections';
import { UserError } from '../base/errors';
import { MapFlag, MapType, createMap, updateMap } from '../system/bpf';
import { RejectedError, loadProgram } from './asm/program';
import { CompiledHandler, MAX_PROGRAM_WEIGHT, compileHandler, fastBody } from './fast/fast';
import { Shape, shapesOf } from './fast/shapes';
import { HandlerRequest, Handlers, Hook, LoadedProgram } from './handlers';
import { Body } from './hooks/body';
import { createFrames, savedWords } from './hooks/frames';
import { Prologue, prologueOf } from './hooks/hooks';
import { MainFunction, Resources } from './hooks/main';
import { createPool } from './hooks/pool';
import { encodeCode, interpreterBody } from './interpreter/interpreter';
import { Target } from './machine';
import { microSize } from './micro/memory';
import { layOutScratch } from './scratch';
import { contextRead } from './semantics/context';
import { encodeSites } from './sites';

/** Handlers that go into one program of the fast form. */
interface Batch {
  readonly handlers: CompiledHandler[];
  readonly sites: number[];
  weight: number;
}

class PlanHandlers implements Handlers, Resources {
  private readonly common: Omit<Target, 'sleepable' | 'preemptible'>;
  private readonly shapes: readonly (Shape | undefined)[];
  private readonly descriptors: number[] = [];

  readonly siteTable = lazy(() => {
    const shapeOf = (site: number): number => this.shapes[site]?.id ?? 0;
    return this.table('dprobes_sites', encodeSites(this.common.plan, shapeOf));
  });
  readonly pool = lazy(() => {
    const pool = createPool(this.common.scratch);
    this.own(pool.map);
    return pool;
  });
  readonly frames = lazy(() => this.own(createFrames(this.common)));
  private readonly code = lazy(() => this.table('dprobes_code', encodeCode(this.common.plan.code)));

  constructor(request: HandlerRequest) {
    const { plan } = request;
    const uses = new Set(plan.code.map(({ op }) => op));
    this.common = {
      ...request,
      uses,
      wordSize: plan.module.wordBits === 32 ? 4 : 8,
      savedWords: savedWords(plan),
      followsTailCalls: plan.sites.some(({ role }) => role === 'sharedReturn' || role === 'escape'),
      scratch: layOutScratch(plan, uses, plan.data ? microSize(plan.data) : 0),
      context: contextRead(plan, plan.code),
    };
    this.shapes = request.interpretOnly ? [] : shapesOf(plan);
  }

  load(hook: Hook, sites: readonly number[]): LoadedProgram[] {
    const target = {
      ...this.common,
      sleepable: hook.kind === 'uprobe',
      preemptible: ['uprobe', 'fentry', 'fexit'].includes(hook.kind),
    };
    const isWatchpoint = (site: number): boolean => target.plan.sites[site].trigger.kind === 'watchpoint';
    const others = sites.filter((site) => !isWatchpoint(site));
    return [
      // A watchpoint that a child inherits keeps its program, but not its cookie.
      ...sites.filter(isWatchpoint).flatMap((site) => this.loadForms(target, prologueOf(hook, true), [site])),
      ...this.loadForms(target, prologueOf(hook, false), others),
    ];
  }

  close(): void {
    for (const fd of this.descriptors.splice(0)) fs.closeSync(fd);
  }

  private own(fd: number): number {
    this.descriptors.push(fd);
    return fd;
  }

  private table(name: string, bytes: Buffer): number {
    const shape = { type: MapType.Array, keySize: 4, valueSize: bytes.length, entries: 1 };
    const map = this.own(createMap({ ...shape, name, flags: MapFlag.ReadOnlyToPrograms }));
    updateMap(map, new Uint32Array(1), bytes);
    return map;
  }

  private loadForms(target: Target, prologue: Prologue, sites: readonly number[]): LoadedProgram[] {
    const load = (served: readonly number[], body: Body): number =>
      this.own(loadProgram(new MainFunction(target, this, prologue, served, body).emit(), prologue.kind));

    const programs: LoadedProgram[] = [];
    for (const batch of this.batches(target, sites)) {
      try {
        programs.push({ fd: load(batch.sites, fastBody(batch.handlers)), form: 'fast', sites: batch.sites });
      } catch (error) {
        if (!(error instanceof RejectedError)) throw error;
      }
    }
    const done = new Set(programs.flatMap((program) => program.sites));
    const rest = sites.filter((site) => !done.has(site));
    if (rest.length === 0) return programs;
    const interpreter = interpreterBody(target, this.code(), rest);
    try {
      return [...programs, { fd: load(rest, interpreter), form: 'interpreter', sites: rest }];
    } catch (error) {
      if (!(error instanceof RejectedError)) throw error;
      // Loading is also where the kernel says that it will not trace this one function, which is for the caller to tell.
      if (prologue.kind.attachBtfId !== undefined) throw error.cause;
      throw new UserError(
        'the kernel refuses the eBPF program for these probes; it must be Linux 6.1 or later, not in lockdown, and ' +
          'allow this kind of probe (see "dprobes --doctor")',
        { cause: error },
      );
    }
  }

  /** Handlers that only count are kept apart, since they need not claim scratch memory. */
  private batches(target: Target, sites: readonly number[]): Batch[] {
    const sitesOf = new Map<Shape, number[]>();
    for (const site of sites) {
      const shape = this.shapes[site];
      if (shape) append(sitesOf, shape, site);
    }
    const counting: Batch[] = [];
    const others: Batch[] = [];
    for (const [shape, served] of sitesOf) {
      const handler = compileHandler(target, shape);
      if (!handler) continue;
      const batches = handler.needsScratch ? others : counting;
      let batch = batches.at(-1);
      if (!batch || batch.weight + handler.weight > MAX_PROGRAM_WEIGHT) {
        batches.push((batch = { handlers: [], sites: [], weight: 0 }));
      }
      batch.handlers.push(handler);
      for (const site of served) batch.sites.push(site);
      batch.weight += handler.weight;
    }
    return [...counting, ...others];
  }
}

export function createHandlers(request: HandlerRequest): Handlers {
  return new PlanHandlers(request);
}
