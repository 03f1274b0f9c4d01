// Loads a plan's handlers and attaches its sites. Nothing fires until the status map's switch is on.
import fs from 'node:fs';
import { UserError, causeOf, errorCode } from '../base/errors';
import { Progress } from '../base/progress';
import { HandlerRequest, Handlers } from '../ebpf/handlers';
import { createHandlers } from '../ebpf/load';
import { Plan, Trigger } from '../plan/plan';
import { reachable } from '../plan/reach';
import { refusing } from '../plan/refuse';
import { Refusal } from '../program/binding';
import { objectInfo } from '../system/bpf';
import { SystemError, duplicate } from '../system/native';
import { ATTACHERS } from './attach';
import { AttachContext } from './attach/attacher';
import { mapForAttaching } from './first-mapping';
import { LinkStore, nameFor } from './link-store';
import { StatusTable, createStatusMap } from './status';
import { createVariablesMap } from './variables';
import { ANSWERS_NAME, announcerPlan } from './watch/announcer';
import { Watches, watchesOf } from './watch/watches';

export interface LoadRequest extends Omit<HandlerRequest, 'interpretOnly'> {
  /** The load id of the records that announce a process whose watchpoints need arming. */
  readonly announcerId: number;
  readonly links: LinkStore;
  /** A user module's file, open and checked against the plan. */
  readonly fileFd?: number;
}

export interface Loaded {
  /** The plan as it was attached: with the places that the kernel refused. */
  readonly plan: Plan;
  /** By place: how it runs. */
  readonly notes: ReadonlyMap<number, string>;
  readonly programIds: readonly number[];
  /** Set if processes need arming. */
  readonly watches?: Watches;
}

function retirementTest(plan: Plan): (site: number) => boolean {
  const removes = new Map<number, boolean>();
  const canRemove = (start: number): boolean => {
    const known = removes.get(start) ?? reachable(plan.code, [start]).some((index) => plan.code[index].op === 'Remove');
    removes.set(start, known);
    return known;
  };
  const retiring = plan.sites.filter(
    ({ place, role, start }) => plan.places[place].settings.maxHits >= 0n || (role !== 'escape' && canRemove(start)),
  );
  const places = new Set(retiring.map((site) => site.place));
  return (site) => places.has(plan.sites[site].place);
}

function sitesByKind(plan: Plan): Map<Trigger['kind'], number[]> {
  const kinds = new Map(plan.sites.map(({ trigger }) => [trigger.kind, [] as number[]]));
  plan.sites.forEach(({ trigger }, site) => kinds.get(trigger.kind)?.push(site));
  return kinds;
}

function attachAll(request: LoadRequest, handlers: Handlers): { loaded: Loaded; halfAttached: boolean } {
  const { plan, links, scope, fileFd } = request;
  const refusals = new Map<number, Refusal>();
  const notes = new Map<number, string>();
  const programIds: number[] = [];
  const attached = new Set<number>();
  let kept = 0;
  const progress = new Progress('attaching', plan.sites.length);
  const placeOf = (site: number): number => plan.sites[site].place;

  const context: AttachContext = {
    plan,
    scope,
    fileFd,
    tag: links.tag,
    canRetire: retirementTest(plan),
    load(hook, sites) {
      const programs = handlers.load(hook, sites);
      for (const { fd, form, sites: served } of programs) {
        programIds.push(objectInfo(fd, 8).readUInt32LE(4));
        for (const site of served.filter((each) => plan.sites[each].role !== 'entry')) {
          notes.set(placeOf(site), form === 'fast' ? 'fast form' : 'interpreted');
        }
      }
      return programs;
    },
    keep(linkFd, sites) {
      const places = new Set(sites.map(placeOf));
      const what = `link-${request.loadId}-${kept++}`;
      links.keep(places.size === 1 && context.canRetire(sites[0]) ? nameFor(placeOf(sites[0]), what) : what, linkFd);
      places.forEach((place) => attached.add(place));
      progress.advance(sites.length);
    },
    keepProgram: (programFd, site, name) => links.keep(nameFor(placeOf(site), name), duplicate(programFd)),
    refuse: (site, refusal) => refusals.set(placeOf(site), refusal),
  };

  try {
    for (const [kind, sites] of sitesByKind(plan)) {
      const attacher = ATTACHERS[kind];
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

function loadOnce(request: LoadRequest, interpretOnly: boolean): ReturnType<typeof attachAll> {
  const handlers = createHandlers({ ...request, interpretOnly });
  try {
    return attachAll(request, handlers);
  } finally {
    handlers.close();
  }
}

/** Gives the ids of its programs. It has a switch of its own, which is always on. */
function loadAnnouncer(request: LoadRequest, fileFd: number): readonly number[] {
  const plan = announcerPlan(request.plan, request.scope, fileFd);
  if (plan === undefined) return [];
  const [status, locals] = [createStatusMap(1), createVariablesMap('dprobes_answers')];
  try {
    const table = new StatusTable(status, 1);
    table.setEnabled(true);
    table.close();
    request.links.keep(ANSWERS_NAME, duplicate(locals));
    const maps = { ...request.maps, status, locals };
    // Its waits are timed by the interpreter's pace.
    return loadOnce({ ...request, plan, maps, loadId: request.announcerId, fields: ['PID'] }, true).loaded.programIds;
  } finally {
    for (const fd of [status, locals]) fs.closeSync(fd);
  }
}

async function loadWhole(request: LoadRequest): Promise<Loaded> {
  const { loaded, halfAttached } = loadOnce(request, process.env.DPROBES_FORM === 'interpreter');
  if (halfAttached) {
    // A place with only some of its sites would count wrongly, so start again without it.
    await request.links.detach();
    return loadWhole({ ...request, plan: loaded.plan });
  }
  const watches = watchesOf(loaded.plan);
  if (watches === undefined || request.fileFd === undefined) return loaded;
  return { ...loaded, watches, programIds: [...loaded.programIds, ...loadAnnouncer(request, request.fileFd)] };
}

/** If it fails, nothing stays attached. */
export async function loadPlan(request: LoadRequest): Promise<Loaded> {
  const { plan, links, fileFd } = request;
  if (plan.sites.length === 0) return { plan, notes: new Map(), programIds: [] };
  const unmap = fileFd === undefined ? undefined : await mapForAttaching(fileFd, plan.module.wordBits);
  try {
    return await loadWhole(request);
  } catch (error) {
    await links.detach();
    throw explain(error);
  } finally {
    await unmap?.();
  }
}
