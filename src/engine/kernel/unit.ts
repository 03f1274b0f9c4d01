// One plan of a foreground run on the kernel engine: private maps, and links that go with this process.
import fs from 'node:fs';
import { causeOf } from '../../support/base/errors';
import { Scope, SharedMaps } from './ebpf/handlers';
import { OpenRequest, UnitResult } from '../engine';
import { PatchedFile } from '../patches';
import { PlaceReport, noCounts } from '../../output/report/report';
import { Plan } from '../../model/plan/plan';
import { LogRecord, RecordKind } from '../../output/record/record';
import { LeasedFile } from '../../support/system/lease';
import { Anchor, canAnchor } from './anchor';
import { Amender, kernelAmender } from './attach/kernel-reports';
import { walkRunningTasks } from './attach/process-events';
import { Drain } from './drain';
import { Facilities } from './facilities';
import { HeldLinks } from './held-links';
import { LeaseHolder } from './lease-holder';
import { dropRetired } from './link-store';
import { Loaded, loadPlan } from './load';
import { modulesOf, openProbedFile } from './probed-file';
import { createRecorderMap, flushRecorder } from './recorder';
import { siteReports } from './sites/stepping';
import { StatusTable, createStatusMap } from './status';
import { uprobePatches } from './uprobe-patches';
import { createVariablesMap, readHistograms, readVariables } from './variables';
import { Armer } from './watch/armer';

/** What the units of a run share. */
export interface RunContext extends OpenRequest {
  readonly ring: number;
  readonly drain: Drain;
  readonly facilities: Facilities;
  /** The target's processes, if there is a target. */
  readonly processScope?: Scope;
}

export class KernelUnit {
  /** After `load`, this has the chosen sites and the kernel's refusals. */
  plan: Plan;
  private readonly ownMaps;
  private readonly maps: SharedMaps;
  private readonly status: StatusTable;
  readonly ids;
  readonly links = new HeldLinks();
  /** The module's file, then its companions. */
  private readonly files: LeasedFile[] = [];
  private notes?: Loaded['notes'];
  private patched?: readonly PatchedFile[];
  private isAttached = false;
  private amend?: Amender;
  private holder?: LeaseHolder;
  private anchor?: Anchor;
  private reattached?: Promise<void>;
  private detached?: Promise<void>;

  constructor(
    private readonly run: RunContext,
    private readonly index: number,
    private readonly scope: Scope,
  ) {
    const plan = (this.plan = run.plans[index]);
    this.ids = { loadId: 2 * index + 1, announcerId: 2 * index + 2 };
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
    const { plan, index, status, files } = this;
    const { drain, origins, sink, notify } = this.run;
    drain.routes.set(this.ids.loadId, { status, sink, origins: origins[index], act: (record) => this.act(record) });
    for (const module of modulesOf(plan)) {
      const file = openProbedFile(module, notify);
      if (file) files.push(file);
    }
    await this.attach(notify);
  }

  enable(): void {
    // Only a wider scope can include the log's receiver, which is not our descendant.
    if (this.scope.kind !== 'descendants') this.status.setReceivers(this.run.sink.receivers());
    this.status.setEnabled(true);
    if (this.plan.sites.some(({ trigger }) => trigger.kind === 'processEvent')) walkRunningTasks(this.links);
  }

  patchedFiles(): readonly PatchedFile[] {
    const { plan, files, status } = this;
    if (this.detached || files.length === 0) return [];
    const isLive = (place: number): boolean => this.isAttached && !this.detached && !status.isRetired(place);
    return (this.patched ??= uprobePatches(
      plan,
      files.map(({ fd }) => fd),
      isLive,
    ));
  }

  /** No hit starts after this. The kernel's own miss counts vanish with the links, so they are read now. */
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
        await this.reattached;
        await this.links.detach();
        await this.releaseFiles();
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
    const sites = siteReports(plan);
    const reports = plan.places.map(({ refusal }, place): PlaceReport =>
      refusal
        ? { ...refusal, counters: noCounts() }
        : { ...status.report(place), note: notes?.get(place), sites: sites.get(place) },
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
    await (this.detached ??= Promise.resolve(this.reattached).then(() => this.links.leave()));
    await this.releaseFiles();
    this.status.close();
    for (const fd of Object.values(this.ownMaps)) fs.closeSync(fd);
  }

  /** False if the one process that is in scope has ended. */
  private async attach(warn: (message: string) => void): Promise<boolean> {
    const { ids, maps, scope, links, status, files } = this;
    const { drain, options, notify, target } = this.run;
    const { fields, maxRate, fastReturns } = options;
    const plan = { ...this.plan, sites: this.plan.sites.filter(({ place }) => !status.isRetired(place)) };
    const needsAnchor = scope.kind === 'process' && plan.module.type === 'user';
    const anchor = needsAnchor ? Anchor.in(scope.pid) : undefined;
    this.anchor = anchor;
    if (needsAnchor && !anchor) {
      await this.releaseFiles();
      return false;
    }
    const sharding = this.run.area?.kernelShards;
    const request = { ...ids, plan, maps, scope, links, fields, maxRate, fastReturns, notify: warn, target, sharding };
    let loaded;
    try {
      loaded = await loadPlan({
        ...request,
        processScope: this.run.processScope,
        stackFile: options.stackFile,
        thread: anchor?.thread,
        fileFd: files.at(0)?.fd,
      });
    } catch (error) {
      if (!anchor || canAnchor(anchor.thread)) throw error;
      anchor.close();
      return this.attach(warn);
    }
    this.plan = loaded.plan;
    this.notes = new Map([...(this.notes ?? []), ...loaded.notes]);
    if (loaded.watches) {
      const file = plan.module.file?.identity;
      const armer = new Armer({ watches: loaded.watches, file, scope, links, status, notify });
      drain.listeners.set(ids.announcerId, armer.onRecord);
      armer.armRunning();
    }
    const sharedLinks = files.length > 0 ? links.share() : undefined;
    this.holder = new LeaseHolder(files, sharedLinks, (file) => this.makeWayForWriter(file));
    await this.holder.started;
    this.isAttached = true;
    void anchor?.ended.then(() => {
      if (!this.detached) this.reattached = this.reattach(anchor);
    });
    return true;
  }

  private async reattach({ thread }: Anchor): Promise<void> {
    const { notify } = this.run;
    const cause = `thread ${thread} has ended, by which the kernel knew the process`;
    try {
      this.isAttached = false;
      await this.holder?.stop();
      await this.links.detach();
      if (this.detached || !(await this.attach(() => undefined))) return;
      notify(`${cause}; the probes on ${this.plan.module.name} are in again, but hits in between were not seen`);
    } catch (error) {
      await this.releaseFiles();
      notify(
        `${cause}, and the probes on ${this.plan.module.name} are out for the rest of this run: ${causeOf(error)}`,
      );
    }
  }

  private makeWayForWriter(file: LeasedFile): void {
    const { notify, host } = this.run;
    const { name } = modulesOf(this.plan)[this.files.indexOf(file)] ?? this.plan.module;
    if (this.detached) return;
    void this.detach();
    notify(`${name} is being overwritten, so ${host ? 'its' : 'the'} probes are out for the rest of this run`);
  }

  /** Call it once the probes are out. */
  private async releaseFiles(): Promise<void> {
    this.anchor?.close();
    await this.holder?.stop();
    for (const file of this.files.splice(0)) file.close();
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
