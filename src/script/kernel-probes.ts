// A script's units on the kernel engine, for as long as the command runs: one ring, and a switch for each unit.
import fs from 'node:fs';
import { tolerating } from '../base/errors';
import { Scope } from '../ebpf/handlers';
import { PlaceReport } from '../engine/report';
import { kernelAmender } from '../kernel-engine/attach/kernel-reports';
import { Drain } from '../kernel-engine/drain';
import { HeldLinks } from '../kernel-engine/held-links';
import { dropRetired } from '../kernel-engine/link-store';
import { Loaded, loadPlan } from '../kernel-engine/load';
import { openProbedFile } from '../kernel-engine/probed-file';
import { createRing } from '../kernel-engine/ring';
import { reportsOf } from '../kernel-engine/scoped';
import { adoptOrphans, scopeOf } from '../kernel-engine/scoped-target';
import { StatusTable, createStatusMap } from '../kernel-engine/status';
import { createVariablesMap } from '../kernel-engine/variables';
import { Plan } from '../plan/plan';
import { LogRecord } from '../record/record';
import { Settle } from '../sinks/sink';
import { syscall } from '../system/native';
import { Probes, ProbesRequest, demandSomeProbe } from './probes';

const MEMBARRIER_GLOBAL = 1;

interface Unit {
  readonly loaded: Loaded;
  readonly status: StatusTable;
  readonly links: HeldLinks;
}

/** Waits for a grace period, and so for every handler that cannot sleep. False if the kernel does not offer that. */
function awaitRunningHandlers(): boolean {
  return tolerating(['EINVAL', 'ENOSYS', 'EPERM'], () => syscall('membarrier', MEMBARRIER_GLOBAL, 0, 0)) !== undefined;
}

export class KernelProbes implements Probes {
  private readonly ring = createRing();
  private readonly drain = new Drain(this.ring);
  readonly settle: Settle = this.drain.settle;
  private readonly units: Unit[] = [];
  private readonly toClose: (() => unknown)[] = [];
  private amenders: ReturnType<typeof kernelAmender>[] = [];

  constructor(private readonly request: ProbesRequest) {}

  async prepare(): Promise<undefined> {
    const { plans, target } = this.request;
    const command = target && 'command' in target ? target.command : undefined;
    const pid = command?.spawn().pid;
    if (command) this.toClose.push(adoptOrphans(() => pid));
    const scope = target && scopeOf('pid' in target ? target : { command: target.command.words });
    for (const plan of plans) await this.load(plan, scope && plan.module.type === 'user' ? scope : { kind: 'all' });
    demandSomeProbe(this.units.map(({ loaded }) => loaded.plan));
  }

  async start(): Promise<void> {
    for (const { status } of this.units) {
      status.setReceivers(this.request.sink.receivers());
      status.setEnabled(true);
    }
  }

  catchUp(): Promise<void> {
    return this.drain.catchUp();
  }

  async stop(): Promise<void> {
    for (const { status } of this.units) status.setEnabled(false);
    this.amenders = this.units.map(({ loaded: { plan }, status, links }) =>
      kernelAmender(plan.module, [links], (place) => ({ ...plan.places[place], ...status.report(place) })),
    );
    // Taking a link out waits for its handlers too, but takes long, and the end handlers should not wait for hundreds.
    const haveEnded = awaitRunningHandlers();
    const busy = this.units.filter(({ loaded }) => !haveEnded || loaded.plan.module.type === 'user');
    await Promise.all(busy.map(({ links }) => links.detach()));
    await this.drain.catchUp();
  }

  reports(): PlaceReport[][] {
    return this.units.map(({ loaded, status }, unit) => reportsOf(loaded, status).map(this.amenders[unit]));
  }

  async close(): Promise<void> {
    for (const { status } of this.units) status.setEnabled(false);
    this.drain.close();
    await Promise.all(this.units.map(({ links }) => links.leave()));
    for (const close of this.toClose) close();
    fs.closeSync(this.ring);
  }

  private async load(plan: Plan, scope: Scope): Promise<void> {
    const { area, options, sink, originsOf, notify } = this.request;
    const loadId = this.units.length + 1;
    const own = {
      status: createStatusMap(plan.places.length),
      locals: createVariablesMap('dprobes_locals'),
      globals: createVariablesMap('dprobes_globals'),
    };
    const status = new StatusTable(own.status, plan.places.length);
    this.toClose.push(() => status.close(), ...Object.values(own).map((fd) => () => fs.closeSync(fd)));
    const links = new HeldLinks();
    // The only request that a script's place makes is to come out, when it fires too often.
    const act = ({ place }: LogRecord): void => {
      dropRetired(links, (each) => each === place);
      notify(`${plan.places[place].location}: DISABLED: ${status.report(place).cause}`);
    };
    this.drain.routes.set(loadId, { status, sink, origins: originsOf(plan), act });

    const file = openProbedFile(plan.module, notify);
    this.toClose.push(() => file?.close());
    const maps = { ...own, ring: this.ring, data: area.fd };
    const { fields, maxRate } = options;
    const ids = { loadId, announcerId: 0 };
    const loaded = await loadPlan({ ...ids, plan, maps, scope, links, fields, maxRate, fileFd: file?.fd });
    this.units.push({ loaded, status, links });
    file?.onWriter(() => {
      notify(`${plan.module.name} is being overwritten, so its probes are out for the rest of this run`);
      void links.detach().then(() => file.close());
    });
  }
}
