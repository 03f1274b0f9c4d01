// A scoped run on the kernel engine: private maps, links held as descriptors, and this process as its own daemon.
import fs from 'node:fs';
import { SharedMaps } from '../ebpf/handlers';
import { withDataArea } from '../engine/data-area';
import { inheritedStdio } from '../engine/descriptors';
import { ScopedResult, ScopedRun } from '../engine/engine';
import { PlaceReport, noCounts } from '../engine/report';
import { RecordKind } from '../record/record';
import { kernelAmender } from './attach/kernel-reports';
import { createDataMap } from './data-map';
import { Drain } from './drain';
import { Facilities } from './facilities';
import { HeldLinks } from './held-links';
import { dropRetired } from './link-store';
import { Loaded, loadPlan } from './load';
import { openProbedFile } from './probed-file';
import { createRing } from './ring';
import { awaitProcess, runCommand, scopeOf } from './scoped-target';
import { StatusTable, createStatusMap } from './status';
import { createVariablesMap, readVariables } from './variables';
import { Armer } from './watch/armer';

const [LOAD_ID, ANNOUNCER_ID] = [1, 2];

export function reportsOf({ plan, notes }: Loaded, status: StatusTable): PlaceReport[] {
  return plan.places.map(({ refusal }, place) =>
    refusal ? { ...refusal, counters: noCounts() } : { ...status.report(place), note: notes.get(place) },
  );
}

async function runWith(run: ScopedRun, maps: SharedMaps, status: StatusTable, drain: Drain): Promise<ScopedResult> {
  const { plan, target, notify } = run;
  const scope = scopeOf(target);
  const stdio = inheritedStdio();
  const sink = run.openSink(drain.settle);
  const links = new HeldLinks();
  const facilities = new Facilities(process.cwd(), notify);
  drain.routes.set(LOAD_ID, {
    status,
    sink,
    origins: run.origins,
    act: (record) =>
      record.kind === RecordKind.Retired
        ? dropRetired(links, (place) => place === record.place)
        : facilities.request(record, sink),
  });

  const file = openProbedFile(plan.module, notify);
  let loaded;
  let amend;
  let exitStatus = 0;
  try {
    loaded = await loadPlan({
      plan,
      maps,
      scope,
      links,
      loadId: LOAD_ID,
      announcerId: ANNOUNCER_ID,
      fields: run.options.fields,
      fileFd: file?.fd,
    });
    loaded.plan.places.forEach(({ location, refusal }, place) => {
      if (refusal && !plan.places[place].refusal) notify(`${location}: ${refusal.status}: ${refusal.cause}`);
    });
    file?.onWriter(() => {
      notify(`${plan.module.name} is being overwritten, so its probes are out for the rest of this run`);
      void links.detach().then(() => file.close());
    });
    if (loaded.watches && plan.module.file) {
      const armer = new Armer({
        watches: loaded.watches,
        file: plan.module.file.identity,
        scope,
        links,
        status,
        notify,
      });
      drain.listeners.set(ANNOUNCER_ID, armer.hear);
      armer.armRunning();
    }
    if (scope.kind === 'process') status.setReceivers(sink.receivers());
    status.setEnabled(true);
    if ('command' in target) exitStatus = await runCommand(target.command, stdio);
    else if (scope.kind === 'process') await awaitProcess(scope.pid, run.onLive);
    amend = kernelAmender(plan.module, [links], (place) => ({ ...plan.places[place], ...status.report(place) }));
  } finally {
    status.setEnabled(false);
    await links.detach();
    file?.close();
  }
  await drain.catchUp();
  await facilities.finished();
  await sink.flush();
  return {
    exitStatus,
    places: reportsOf(loaded, status).map(amend),
    locals: readVariables(maps.locals, { first: 0, end: plan.settings.vars }, plan.module.wordBits),
    globals: readVariables(maps.globals, { first: 0, end: plan.settings.gvars }, 64),
  };
}

export async function runScoped(run: ScopedRun): Promise<ScopedResult> {
  const maps = {
    status: createStatusMap(run.plan.places.length),
    locals: createVariablesMap('dprobes_locals'),
    globals: createVariablesMap('dprobes_globals'),
    ring: createRing(),
  };
  const status = new StatusTable(maps.status, run.plan.places.length);
  const drain = new Drain(maps.ring);
  try {
    return await withDataArea(run.data, run.plan.data?.shape, createDataMap, async (data) => ({
      ...(await runWith(run, { ...maps, data: data?.fd }, status, drain)),
      declared: data?.read(),
    }));
  } finally {
    drain.close();
    status.close();
    for (const fd of Object.values(maps)) fs.closeSync(fd);
  }
}
