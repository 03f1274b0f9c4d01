// A scoped run on the kernel engine: private maps, links held as descriptors, and this process as its own daemon.
import fs from 'node:fs';
import { SharedMaps } from '../ebpf/handlers';
import { setAlarm } from '../engine/alarm';
import { withDataArea } from '../engine/data-area';
import { inheritedStdio } from '../engine/descriptors';
import { ScopedResult, ScopedRun } from '../engine/engine';
import { PlaceReport, noCounts } from '../engine/report';
import { LogRecord, RecordKind } from '../record/record';
import { Sink } from '../sinks/sink';
import { LeasedFile } from '../system/lease';
import { Amender, kernelAmender } from './attach/kernel-reports';
import { createDataMap } from './data-map';
import { Drain } from './drain';
import { Facilities } from './facilities';
import { HeldLinks } from './held-links';
import { dropRetired } from './link-store';
import { Loaded, loadPlan } from './load';
import { openProbedFile } from './probed-file';
import { createRecorderMap, flushRecorder } from './recorder';
import { createRing } from './ring';
import { awaitProcess, runCommand, scopeOf } from './scoped-target';
import { StatusTable, createStatusMap } from './status';
import { createVariablesMap, readHistograms, readVariables } from './variables';
import { Armer } from './watch/armer';

const [LOAD_ID, ANNOUNCER_ID] = [1, 2];

export function reportsOf({ plan, notes }: Loaded, status: StatusTable): PlaceReport[] {
  return plan.places.map(({ refusal }, place) =>
    refusal ? { ...refusal, counters: noCounts() } : { ...status.report(place), note: notes.get(place) },
  );
}

class KernelRun {
  private readonly scope;
  private readonly stdio = inheritedStdio();
  private readonly links = new HeldLinks();
  private readonly facilities: Facilities;
  private readonly sink: Sink;
  /** The module's file, then its companions. */
  private readonly files: LeasedFile[] = [];
  private takenOut?: Promise<Amender>;

  constructor(
    private readonly run: ScopedRun,
    private readonly maps: SharedMaps,
    private readonly status: StatusTable,
    private readonly drain: Drain,
  ) {
    this.scope = scopeOf(run.target);
    this.facilities = new Facilities(process.cwd(), run.notify);
    this.sink = run.openSink(drain.settle);
    drain.routes.set(LOAD_ID, { status, sink: this.sink, origins: run.origins, act: (record) => this.act(record) });
  }

  async toItsEnd(): Promise<ScopedResult> {
    const { maps, status } = this;
    const { plan } = this.run;
    let loaded, exitStatus, amend;
    try {
      loaded = await this.attach();
      exitStatus = await this.awaitTarget();
    } finally {
      amend = await this.takeOut();
    }
    await this.drain.catchUp();
    await this.facilities.finished();
    await this.sink.flush();
    if (maps.recorder !== undefined) status.writeOffHeld();
    return {
      exitStatus,
      places: reportsOf(loaded, status).map(amend),
      locals: readVariables(maps.locals, { first: 0, end: plan.settings.vars }, plan.module.wordBits),
      globals: readVariables(maps.globals, { first: 0, end: plan.settings.gvars }, 64),
      histograms: readHistograms(maps.locals, plan.histograms),
    };
  }

  private async attach(): Promise<Loaded> {
    const { maps, scope, links, status, files } = this;
    const { plan, options, notify } = this.run;
    const modules = [plan.module, ...(plan.companions ?? [])];
    for (const module of modules) {
      const file = openProbedFile(module, notify);
      if (file) files.push(file);
    }
    const { fields, maxRate } = options;
    const ids = { loadId: LOAD_ID, announcerId: ANNOUNCER_ID };
    const loaded = await loadPlan({ ...ids, plan, maps, scope, links, fields, maxRate, fileFd: files.at(0)?.fd });
    loaded.plan.places.forEach(({ location, refusal }, place) => {
      if (refusal && !plan.places[place].refusal) notify(`${location}: ${refusal.status}: ${refusal.cause}`);
    });
    if (loaded.watches) {
      const armer = new Armer({
        watches: loaded.watches,
        file: plan.module.file?.identity,
        scope,
        links,
        status,
        notify,
      });
      this.drain.listeners.set(ANNOUNCER_ID, armer.hear);
      armer.armRunning();
    }
    if (scope.kind !== 'descendants') status.setReceivers(this.sink.receivers());
    status.setEnabled(true);
    files.forEach((file, index) =>
      file.onWriter(() => {
        notify(`${modules[index].name} is being overwritten, so the probes are out for the rest of this run`);
        void this.takeOut();
      }),
    );
    return loaded;
  }

  private async awaitTarget(): Promise<number> {
    const { target, options, onLive } = this.run;
    const alarm = setAlarm(options.forMs);
    try {
      if ('pid' in target) return await awaitProcess(this.scope.pid, onLive, alarm.rung).then(() => 0);
      void alarm.rung.then(() => this.takeOut());
      return await runCommand(target.command, this.stdio, () => flushRecorder(this.maps));
    } finally {
      alarm.cancel();
    }
  }

  private takeOut(): Promise<Amender> {
    const { status, links } = this;
    const { module, places } = this.run.plan;
    const takeOut = async (): Promise<Amender> => {
      status.setEnabled(false);
      try {
        return kernelAmender(module, [links], (place) => ({ ...places[place], ...status.report(place) }));
      } finally {
        await links.detach();
        for (const file of this.files) file.close();
      }
    };
    return (this.takenOut ??= takeOut());
  }

  private act(record: LogRecord): void {
    if (record.kind !== RecordKind.Retired) return this.facilities.request(record, this.sink);
    const { place } = record;
    dropRetired(this.links, (each) => each === place);
    const { status, cause } = this.status.report(place);
    if (cause !== undefined) this.run.notify(`${this.run.plan.places[place].location}: ${status}: ${cause}`);
  }
}

export async function runScoped(run: ScopedRun): Promise<ScopedResult> {
  const { plan } = run;
  const maps = {
    ...(plan.settings.ring > 0 && { recorder: createRecorderMap(plan) }),
    status: createStatusMap(plan.places.length),
    locals: createVariablesMap('dprobes_locals'),
    globals: createVariablesMap('dprobes_globals'),
    ring: createRing(),
  };
  const status = new StatusTable(maps.status, plan.places.length);
  const drain = new Drain(maps.ring);
  try {
    return await withDataArea(run.data, plan.data?.shape, createDataMap, async (data) => ({
      ...(await new KernelRun(run, { ...maps, data: data?.fd }, status, drain).toItsEnd()),
      declared: data?.read(),
    }));
  } finally {
    drain.close();
    status.close();
    for (const fd of Object.values(maps)) fs.closeSync(fd);
  }
}
