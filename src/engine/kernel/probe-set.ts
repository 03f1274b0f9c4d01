// The probes of a foreground run on the kernel engine: one ring, which this process drains, and a switch for each plan.
import fs from 'node:fs';
import { forgetMappedCode } from '../../output/backtrace/mapped-code';
import { tolerating } from '../../support/base/errors';
import { Scope } from './ebpf/handlers';
import { OpenRequest, Prepared, ProbeSet, ScopedTarget, UnitResult } from '../engine';
import { PatchedFile } from '../patches';
import { Settle } from '../../output/sinks/sink';
import { syscall } from '../../support/system/native';
import { processOf } from '../../support/system/processes';
import { Drain } from './drain';
import { Facilities } from './facilities';
import { adoptOrphans } from './orphans';
import { createRing } from './ring';
import { KernelUnit } from './unit';

const MEMBARRIER_GLOBAL = 1;

/** Waits for a grace period, and so for every handler that cannot sleep. False if the kernel does not offer that. */
function awaitRunningHandlers(): boolean {
  return tolerating(['EINVAL', 'ENOSYS', 'EPERM'], () => syscall('membarrier', MEMBARRIER_GLOBAL, 0, 0)) !== undefined;
}

function scopeOf(target: ScopedTarget): Exclude<Scope, { kind: 'all' }> {
  if ('command' in target) return { kind: 'descendants', pid: process.pid };
  return { kind: target.children ? 'tree' : 'process', pid: processOf(target.pid) };
}

export class KernelProbes implements ProbeSet {
  private readonly ring = createRing();
  private readonly drain = new Drain(this.ring);
  readonly settle: Settle = this.drain.settle;
  private readonly facilities: Facilities;
  private readonly units: KernelUnit[] = [];
  private stopAdopting?: () => void;

  constructor(private readonly request: OpenRequest) {
    this.facilities = new Facilities(process.cwd(), request.notify);
    this.drain.linksOf = (load) => this.units.find(({ ids }) => ids.announcerId === load)?.links;
    forgetMappedCode();
  }

  async prepare(): Promise<Prepared> {
    const { request, ring, drain, facilities, units } = this;
    const { plans, host, target, options } = request;
    const scope = target && scopeOf(target);
    if (target && 'command' in target) this.stopAdopting = adoptOrphans();
    const run = { ...request, ring, drain, facilities, processScope: scope };
    for (const [index, { module }] of plans.entries()) {
      const isScoped = scope !== undefined && (module.type === 'user' || host === undefined || options.scopesKernel);
      const unit = new KernelUnit(run, index, isScoped ? scope : { kind: 'all' });
      units.push(unit);
      await unit.load();
    }
    return { plans: units.map(({ plan }) => plan) };
  }

  async start(): Promise<boolean> {
    for (const unit of this.units) unit.enable();
    return true;
  }

  patchedFiles(): PatchedFile[] {
    return this.units.flatMap((unit) => unit.patchedFiles());
  }

  catchUp(): Promise<void> {
    return this.drain.catchUp();
  }

  async stop(): Promise<void> {
    const { host, target } = this.request;
    for (const unit of this.units) unit.disable();
    // Detaching also waits for running handlers, but slowly. A script's end handlers should not wait for hundreds of
    // kernel links, so those stay until `close`, and one grace period is awaited instead.
    const isInKernel = ({ plan }: KernelUnit): boolean => plan.module.type !== 'user';
    const mayLeave = host !== undefined && this.units.some(isInKernel) && awaitRunningHandlers();
    await Promise.all(this.units.filter((unit) => !mayLeave || !isInKernel(unit)).map((unit) => unit.detach()));
    if (target && 'command' in target && target.command.wasKilled) for (const unit of this.units) unit.flushRecorder();
    await this.drain.catchUp();
    await this.facilities.finished();
  }

  reports(): UnitResult[] {
    return this.units.map((unit) => unit.report());
  }

  async close(): Promise<void> {
    this.drain.close();
    this.stopAdopting?.();
    await Promise.all(this.units.map((unit) => unit.close()));
    fs.closeSync(this.ring);
  }
}
