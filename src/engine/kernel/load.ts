// Loads a plan's handlers and attaches its sites. Nothing fires until the status map's switch is on.
import fs from 'node:fs';
import { remembered } from '../../support/base/collections';
import { COMPILED_NOTE } from '../../output/report/report';
import { UserError, causeOf, errorCode } from '../../support/base/errors';
import { Progress } from '../../support/base/progress';
import { HandlerRequest, Handlers } from './ebpf/handlers';
import { VARIABLES_SIZE } from './ebpf/layout';
import { createHandlers } from './ebpf/load';
import { ScopedTarget } from '../engine';
import { effectsOf, hasEffect } from '../../model/plan/effects';
import { Plan, Site, Trigger, refusing, runsCode } from '../../model/plan/plan';
import { reachable } from '../../model/plan/reach';
import { Refusal } from '../../model/program/binding';
import { Sharding } from '../../model/program/kernel-shards';
import { objectInfo, sizesOf } from '../../support/system/bpf';
import { SystemError, duplicate } from '../../support/system/native';
import { ATTACHERS } from './attach';
import { AttachContext } from './attach/attacher';
import { linkAccounting, withCounters } from './attach/perf-counters';
import { changedPlaces, patchedPlaces } from './changed-code';
import { copyingHazard } from './code-copying';
import { mapForAttaching } from './first-mapping';
import { LinkStore, nameFor, nameInBatch } from './link-store';
import { programOf } from './pins';
import { openProbedFile } from './probed-file';
import { linkFatalSignals } from './recorder';
import { sharded } from './sharding';
import { SiteOptions, chooseSites } from './sites/choose';
import { createStatusMap, setControl } from './status';
import { loadTablesAhead } from './unwind-ahead';
import { TABLES_NAME, UnwindTables } from './unwind-tables';
import { createVariablesMap } from './variables';
import { ANSWERS_NAME, announcerPlan } from './watch/announcer';
import { Watches, watchesOf } from './watch/watches';

export interface LoadRequest extends Omit<HandlerRequest, 'interpretOnly'>, Omit<SiteOptions, 'fields' | 'fileOf'> {
  readonly links: LinkStore;
  /** The sharding of `maps.data`, if it has shards. */
  readonly sharding?: Sharding;
  /** A user module's file, open and checked against the plan. */
  readonly fileFd?: number;
  /** Keeps uprobes out of every process but this thread's: see anchor.ts. */
  readonly thread?: number;
  notify(message: string): void;
  /** The target of a scoped run. */
  readonly target?: ScopedTarget;
  /** As in `RunOptions`. */
  readonly stackFile?: string;
  /** Places of different batches share no link, so that one batch can come out alone: see `nameInBatch`. */
  readonly batchOf?: (place: number) => number | undefined;
}

/** Sites that only prepare for another site's hit. */
const HELPER_ROLES: readonly Site['role'][] = ['entry', 'enter', 'leave', 'call', 'discard'];

interface OpenRequest extends LoadRequest {
  readonly fileOf: AttachContext['fileOf'];
}

export interface Loaded {
  /** The plan as it was attached: with the sites that were chosen, and the places that the kernel refused. */
  readonly plan: Plan;
  /** By place: whether its handler is compiled or interpreted. */
  readonly notes: ReadonlyMap<number, string>;
  readonly programIds: readonly number[];
  /** Set if watchpoints must be armed from user space. */
  readonly watches?: Watches;
}

/** The places that can become DISABLED or REMOVED. */
export function retiringPlaces({ plan, maxRate }: Pick<LoadRequest, 'plan' | 'maxRate'>): Set<number> {
  const removes = new Map<number, boolean>();
  const canRemove = (start: number): boolean =>
    remembered(removes, start, () =>
      reachable(plan.code, [start]).some((index) => effectsOf(plan.code[index]).retires),
    );
  const hasRemove = hasEffect(plan.code, 'retires');
  const canRetire = (site: Site): boolean =>
    maxRate !== undefined ||
    plan.places[site.place].settings.maxHits >= 0n ||
    (hasRemove && runsCode(site) && canRemove(site.start));
  return new Set(plan.sites.filter(canRetire).map((site) => site.place));
}

function sitesByKind(plan: Plan): Map<Trigger['kind'], number[]> {
  const kinds = new Map(plan.sites.map(({ trigger }) => [trigger.kind, [] as number[]]));
  plan.sites.forEach(({ trigger }, site) => kinds.get(trigger.kind)?.push(site));
  return kinds;
}

function attachAll(request: OpenRequest, handlers: Handlers): { loaded: Loaded; halfAttached: boolean } {
  const { plan, links, scope, thread, fileOf } = request;
  const refusals = new Map<number, Refusal>();
  const notes = new Map<number, string>();
  const programIds: number[] = [];
  const attached = new Set<number>();
  let kept = 0;
  const progress = new Progress('attaching', plan.sites.length);
  const placeOf = (site: number): number => plan.sites[site].place;
  const retiring = retiringPlaces(request);
  const nameAt = (site: number, what: string): string => {
    if (retiring.has(placeOf(site))) return nameFor(placeOf(site), what);
    const batch = request.batchOf?.(placeOf(site));
    return batch === undefined ? what : nameInBatch(batch, what);
  };

  const context: AttachContext = {
    plan,
    scope,
    thread,
    fileOf,
    tag: links.tag,
    groupOf: (site) => nameAt(site, ''),
    load(hook, sites) {
      const programs = handlers.load(hook, sites);
      for (const { fd, form, sites: served } of programs) {
        programIds.push(objectInfo(fd, 8).readUInt32LE(4));
        for (const site of served) {
          if (HELPER_ROLES.includes(plan.sites[site].role)) continue;
          notes.set(placeOf(site), form === 'compiled' ? COMPILED_NOTE : 'interpreted');
        }
      }
      return programs;
    },
    keep(linkFd, sites) {
      links.keep(nameAt(sites[0], `link-${request.loadId}-${kept++}`), linkFd);
      for (const site of sites) attached.add(placeOf(site));
      progress.advance(sites.length);
    },
    keepProgram: (programFd, site, name) => links.keep(nameFor(placeOf(site), name), duplicate(programFd)),
    keepMap: (mapFd) => links.keep(`map-${request.loadId}-${kept++}`, duplicate(mapFd)),
    refuse: (site, refusal) => refusals.set(placeOf(site), refusal),
  };

  try {
    for (const [kind, sites] of sitesByKind(plan)) {
      const attacher = ATTACHERS[kind]?.(plan.module);
      if (attacher === undefined) throw new UserError(`the kernel engine cannot attach a ${kind}`);
      attacher(context, sites);
    }
  } finally {
    progress.end();
  }
  const halfAttached = [...refusals.keys()].some((place) => attached.has(place));
  return { loaded: { plan: refusing(plan, refusals), notes, programIds }, halfAttached };
}

function explain(error: unknown): unknown {
  if (!(error instanceof SystemError)) return error;
  const remedies: Record<string, string> = {
    EMFILE: 'raise the limit on open files with "ulimit -n", or use fewer probes',
    ENOMEM: 'free some memory, or use fewer probes',
  };
  const remedy = remedies[errorCode(error) ?? ''] ?? 'run "dprobes --doctor" to see what this machine allows';
  return new UserError(`the kernel refused to attach the probes (${causeOf(error)}); ${remedy}`);
}

function loadOnce(request: OpenRequest, interpretOnly: boolean): ReturnType<typeof attachAll> {
  const handlers = createHandlers({ ...request, plan: sharded(request.plan, request.sharding), interpretOnly });
  try {
    return attachAll(request, handlers);
  } finally {
    handlers.close();
  }
}

/**
 * Loads the announcer, and gives the ids of its programs. It has a status map of its own, which is always switched on.
 */
function loadAnnouncer(request: OpenRequest): readonly number[] {
  const plan = announcerPlan(request.plan, request.scope, request.fileOf());
  if (plan === undefined) return [];
  const [status, locals] = [createStatusMap(1), createVariablesMap('dprobes_answers')];
  try {
    setControl(status, 'enabled', true);
    request.links.keep(ANSWERS_NAME, duplicate(locals));
    const { scope, thread, links, announcerId, fileOf, notify } = request;
    const shared = { scope, thread, links, announcerId, fileOf, notify };
    const maps = { ...request.maps, status, locals, recorder: undefined };
    // Interpret it, since the length of its busy waits assumes the interpreter's speed.
    return loadOnce({ ...shared, plan, maps, loadId: announcerId, fields: ['PID'] }, true).loaded.programIds;
  } finally {
    for (const fd of [status, locals]) fs.closeSync(fd);
  }
}

async function loadWhole(request: OpenRequest): Promise<Loaded> {
  const { loaded, halfAttached } = loadOnce(request, process.env.DPROBES_FORM === 'interpreter');
  if (halfAttached) {
    // A place with only some of its sites would count wrongly, so start again without it.
    await request.links.detach();
    return loadWhole({ ...request, plan: loaded.plan });
  }
  const programIds = [...loaded.programIds];
  const watches = watchesOf(loaded.plan);
  if (watches && watches.watches.length > 0) programIds.push(...loadAnnouncer(request));
  const fatalSignals = linkFatalSignals(request.maps);
  if (fatalSignals !== undefined) {
    programIds.push(programOf(fatalSignals));
    request.links.keep(`link-${request.loadId}-fatal`, fatalSignals);
  }
  if (request.counters) {
    const accounting = linkAccounting(request.counters);
    programIds.push(programOf(accounting));
    request.links.keep(`link-${request.loadId}-counters`, accounting);
  }
  return { ...loaded, watches, programIds };
}

async function loadWithTables(request: OpenRequest): Promise<Loaded> {
  const { plan, scope, links } = request;
  if (!hasEffect(plan.code, 'unwindsStack')) return loadWhole(request);
  const unwindTables = UnwindTables.createMap();
  try {
    loadTablesAhead(unwindTables, plan, scope, request.target, request.stackFile);
    const loaded = await loadWhole({ ...request, maps: { ...request.maps, unwindTables } });
    links.keep(TABLES_NAME, duplicate(unwindTables));
    return loaded;
  } finally {
    fs.closeSync(unwindTables);
  }
}

/** Refuses a place whose code a process has changed. If only the moved site's code differs, the place stays put. */
function placeSites(request: OpenRequest): Plan {
  const { plan, fileOf, thread, notify } = request;
  const chosen = chooseSites(plan, request);
  // Scan the processes once for both sets of sites, by numbering the chosen ones as further places.
  const count = plan.places.length;
  const own = new Set(plan.sites);
  const added = chosen.plan.sites.filter((site) => !own.has(site));
  const both = { ...plan, sites: [...plan.sites, ...added.map((site) => ({ ...site, place: site.place + count }))] };
  const refusals = new Map([...changedPlaces(both, fileOf, thread), ...patchedPlaces(both, fileOf)]);
  const staying = new Set([...refusals.keys()].map((place) => place % count));
  const final = staying.size > 0 ? chooseSites(plan, request, staying) : chosen;
  for (const warning of final.warnings) notify(`warning: ${warning}`);
  return refusing(final.plan, refusals);
}

/** If loading fails, nothing stays attached. */
export async function loadPlan(request: LoadRequest): Promise<Loaded> {
  const { plan, links, fileFd } = request;
  if (plan.sites.length === 0) return { plan, notes: new Map(), programIds: [] };
  if (plan.histograms?.length && sizesOf(request.maps.locals).valueSize < VARIABLES_SIZE) {
    throw new UserError('the inserted program is from an earlier release, and has no room for "hist"; use --replace');
  }
  const hazard = copyingHazard(plan);
  if (hazard !== undefined) {
    request.notify(`warning: ${hazard}; start none meanwhile, or use a scoped run with --engine process`);
  }
  const toUndo: (() => unknown)[] = [];
  try {
    const files = fileFd === undefined ? [] : [fileFd];
    for (const companion of plan.companions ?? []) {
      // No warning here: the process that keeps the probes in takes its own lease, and warns if it cannot.
      const file = openProbedFile(companion, () => undefined);
      toUndo.push(() => file?.close());
      files.push(file?.fd ?? -1);
    }
    for (const fd of files) toUndo.push(await mapForAttaching(fd, plan.module.wordBits));
    const fileOf = (companion = -1): number => files[companion + 1];
    const placed = { ...request, plan: placeSites({ ...request, fileOf }), fileOf };
    if (!plan.code.some(({ op }) => op === 'PerfCount')) return await loadWithTables(placed);
    return await withCounters(plan, (counters) => loadWithTables({ ...placed, counters }));
  } catch (error) {
    await links.detach();
    throw explain(error);
  } finally {
    for (const undo of toUndo) await undo();
  }
}
