// One plan of a foreground run on the kernel engine: private maps, and links that are held as descriptors.
import fs from 'node:fs';
import { Scope, SharedMaps } from '../ebpf/handlers';
import { OpenRequest, UnitResult } from '../engine/engine';
import { PlaceReport, noCounts } from '../engine/report';
import { Plan } from '../plan/plan';
import { LogRecord, RecordKind } from '../record/record';
import { LeasedFile } from '../system/lease';
import { Amender, kernelAmender } from './attach/kernel-reports';
import { Drain } from './drain';
import { Facilities } from './facilities';
import { HeldLinks } from './held-links';
import { dropRetired } from './link-store';
import { Loaded, loadPlan } from './load';
import { openProbedFile } from './probed-file';
import { createRecorderMap, flushRecorder } from './recorder';
import { StatusTable, createStatusMap } from './status';
import { createVariablesMap, readHistograms, readVariables } from './variables';
import { Armer } from './watch/armer';

/** What the units of a run share. */
export interface Surroundings extends OpenRequest {
  readonly ring: number;
  readonly drain: Drain;
  readonly facilities: Facilities;
}

export class KernelUnit {
  /** Once it is loaded, with the places that the kernel refused. */
  plan: Plan;
  private readonly ownMaps;
  private readonly maps: SharedMaps;
  private readonly status: StatusTable;
  private readonly links = new HeldLinks();
  /** The module's file, then its companions. */
  private readonly files: LeasedFile[] = [];
  private notes?: Loaded['notes'];
  private amend?: Amender;
  private detached?: Promise<void>;

  constructor(
    private readonly run: Surroundings,
    private readonly index: number,
    private readonly scope: Scope,
  ) {
    const plan = (this.plan = run.plans[index]);
    this.ownMaps = {
      ...(plan.settings.ring > 0 && { recorder: createRecorderMap(plan) }),
      status: createStatusMap(plan.places.length),
      locals: createVariablesMap('dprobes_locals'),
      globals: createVariablesMap('dprobes_globals'),
    };
    this.maps = { ...this.ownMaps, ring: run.ring, data: run.area?.fd };
    this.status = new StatusTable(this.maps.status, plan.places.length);
  }

  async load(): Promise<void> {
    const { plan, index, maps, scope, links, status, files } = this;
    const { drain, options, origins, sink, notify, host } = this.run;
    const ids = { loadId: 2 * index + 1, announcerId: 2 * index + 2 };
    drain.routes.set(ids.loadId, { status, sink, origins: origins[index], act: (record) => this.act(record) });
    const modules = [plan.module, ...(plan.companions ?? [])];
    for (const module of modules) {
      const file = openProbedFile(module, notify);
      if (file) files.push(file);
    }
    const { fields, maxRate } = options;
    const loaded = await loadPlan({ ...ids, plan, maps, scope, links, fields, maxRate, fileFd: files.at(0)?.fd });
    [this.plan, this.notes] = [loaded.plan, loaded.notes];
    if (loaded.watches) {
      const file = plan.module.file?.identity;
      const armer = new Armer({ watches: loaded.watches, file, scope, links, status, notify });
      drain.listeners.set(ids.announcerId, armer.hear);
      armer.armRunning();
    }
    files.forEach((file, at) =>
      file.onWriter(() => {
        notify(
          `${modules[at].name} is being overwritten, so ${host ? 'its' : 'the'} probes are out for the rest of this run`,
        );
        void this.detach();
      }),
    );
  }

  enable(): void {
    // The log's receiver is no descendant of ours.
    if (this.scope.kind !== 'descendants') this.status.setReceivers(this.run.sink.receivers());
    this.status.setEnabled(true);
  }

  /** No hit starts after this. The kernel's own counts go with the links, so they are read here. */
  disable(): void {
    const { status, links, plan } = this;
    status.setEnabled(false);
    this.amend ??= kernelAmender(plan.module, [links], (place) => ({ ...plan.places[place], ...status.report(place) }));
  }

  /** Takes the links out, which waits for their running handlers. */
  detach(): Promise<void> {
    const detach = async (): Promise<void> => {
      try {
        this.disable();
      } finally {
        await this.links.detach();
        for (const file of this.files.splice(0)) file.close();
      }
    };
    return (this.detached ??= detach());
  }

  flushRecorder(): void {
    flushRecorder(this.maps);
  }

  report(): UnitResult {
    const { plan, status, maps, notes, amend } = this;
    if (maps.recorder !== undefined) status.writeOffHeld();
    const reports = plan.places.map(({ refusal }, place): PlaceReport =>
      refusal ? { ...refusal, counters: noCounts() } : { ...status.report(place), note: notes?.get(place) },
    );
    return {
      places: amend ? reports.map(amend) : reports,
      locals: readVariables(maps.locals, { first: 0, end: plan.settings.vars }, plan.module.wordBits),
      globals: readVariables(maps.globals, { first: 0, end: plan.settings.gvars }, 64),
      histograms: readHistograms(maps.locals, plan.histograms),
    };
  }

  async close(): Promise<void> {
    this.status.setEnabled(false);
    await (this.detached ?? this.links.leave());
    for (const file of this.files.splice(0)) file.close();
    this.status.close();
    for (const fd of Object.values(this.ownMaps)) fs.closeSync(fd);
  }

  private act(record: LogRecord): void {
    const { facilities, sink, notify } = this.run;
    if (record.kind !== RecordKind.Retired) return facilities.request(record, sink);
    const { place } = record;
    dropRetired(this.links, (each) => each === place);
    const { status, cause } = this.status.report(place);
    if (cause !== undefined) notify(`${this.plan.places[place].location}: ${status}: ${cause}`);
  }
}
