// Inserts a script: attach its units switched off, take its predecessor out, then have the daemon begin it.
import { UserError } from '../../../support/base/errors';
import { openProbedFile } from '../../../engine/kernel/probed-file';
import { insertedSharding } from '../../../engine/kernel/sharding';
import { BoundProgram } from '../../../model/program/binding';
import { eventsOf } from '../../../model/program/event-names';
import { Sharding } from '../../../model/program/kernel-shards';
import { MAX_PROBES } from '../../../model/program/operands';
import { linkHost } from '../../../link/resolve/host';
import { shapeOf, withMachineFacts } from '../../script/globals';
import { actionsOf } from '../../script/requests';
import { LeasedFile } from '../../../support/system/lease';
import { InstallRequest, build, replacingJumps } from './install';
import { disposeOfStopped } from './lifecycle';
import { planFor } from './planning';
import { Installed, Phase, Recipe, StoredPlace, isTraced, unitsOf } from './registry';
import { disposeOfLeaving, removePrograms } from './removal';
import { Session } from './session';

/**
 * A request for each unit, the host unit's first. A script's handlers embed what was read from a file's debug data, so
 * a unit has no `source`, and is never resolved again for another build.
 */
export function requestsFor({ units = [], ...host }: BoundProgram, common: Recipe): InstallRequest[] {
  const actions = actionsOf({ ...host, units });
  const shared = { ...common, ...(actions.length > 0 && { actions }) };
  return [withMachineFacts(host), ...units].map((bound) => {
    const recipe = { ...shared, probes: [...bound.program.probes.keys()], maxProbes: MAX_PROBES, source: undefined };
    const plan = bound.program.module.type === 'host' ? { ...linkHost(bound), sites: [] } : planFor(bound, recipe);
    return { bound, plan, recipe, onConflict: 'refuse' };
  });
}

async function syncOrThrow(session: Session, [host]: readonly Installed[]): Promise<void> {
  const error = (await session.daemon.ask({ ask: 'sync' })).errors[host.parts[0].id];
  if (error !== undefined) throw new UserError(error);
}

/** The daemon runs the host unit, so there are no shards if it is of an earlier release, which would ignore them. */
async function shardingOf(
  session: Session,
  [host, ...units]: readonly InstallRequest[],
): Promise<Sharding | undefined> {
  const { daemon } = session;
  if (host.recipe.engine === 'process') return undefined;
  if ((await daemon.isRunning()) && !(await daemon.ask({ ask: 'sync' })).readsShards) return undefined;
  return insertedSharding(shapeOf(host.bound), units, linkHost(host.bound));
}

const nameOf = ([host]: readonly InstallRequest[]): string => host.bound.binding.name;

/** The units of the inserted scripts that have its name, or one of its events. */
function predecessorsOf({ live }: Session, name: string, mayReplace: boolean): Installed[] {
  const events = eventsOf(name);
  const isOwn = (event: string): boolean => events.includes(event);
  const hosts = live.filter((each) => each.type === 'host' && (each.name === name || eventsOf(each.name).some(isOwn)));
  const theirs = hosts.flatMap((each) => eventsOf(each.name));
  if (hosts.length > 0 && !mayReplace) {
    throw new UserError(
      events.length === 0
        ? `the script ${name} is inserted; take its place with --replace`
        : `the event ${theirs.find(isOwn)} exists; start the definition with NAME=, or take its place with --replace`,
    );
  }
  if (!theirs.every(isOwn)) throw new UserError(`${theirs.join(' and ')} came together; --replace them all, or none`);
  return hosts.flatMap((host) => unitsOf(host, live));
}

/** A process has one tracer, so of two programs on a module only one would see its hits. */
function checkSoleTracer({ live }: Session, requests: readonly InstallRequest[], leaving: readonly Installed[]): void {
  if (requests[0].recipe.engine !== 'process' || eventsOf(nameOf(requests)).length === 0) return;
  const isRival = (other: Installed): boolean =>
    other.type === 'user' && isTraced(other) && requests.some(({ plan }) => plan.module.name === other.name);
  const rival = live.find((other) => isRival(other) && !leaving.includes(other));
  if (!rival) return;
  throw new UserError(
    `${rival.name} has probes on the process engine already; give all its definitions in one command, with --replace`,
  );
}

/**
 * Gives the scripts' places. If one fails before it begins, those before it go again, unless they have replaced
 * another, and all else is as it was.
 */
export async function installScripts(
  session: Session,
  scripts: readonly (readonly InstallRequest[])[],
  mayReplace: boolean,
): Promise<StoredPlace[]> {
  const predecessors = scripts.map((requests) => predecessorsOf(session, nameOf(requests), mayReplace));
  const places: StoredPlace[][] = [];
  const added: string[] = [];
  try {
    for (const [index, requests] of scripts.entries()) {
      const leaving = predecessors[index];
      checkSoleTracer(session, requests, leaving);
      const install = (): Promise<StoredPlace[]> => installUnits(session, requests, leaving);
      places.push(await replacingJumps(session, leaving, requests[0].recipe, install));
      if (leaving.length === 0) added.push(nameOf(requests));
    }
  } catch (error) {
    const units = session.live.filter(({ script }) => script !== undefined && added.includes(script));
    if (units.length > 0) await removePrograms(session, units);
    throw error;
  }
  return places.flat();
}

async function installUnits(
  session: Session,
  requests: readonly InstallRequest[],
  leaving: Installed[],
): Promise<StoredPlace[]> {
  const inPhase = (programs: Installed[], phase: Phase): [Installed, Phase][] => programs.map((each) => [each, phase]);
  const sharding = await shardingOf(session, requests);
  const units: Installed[] = [];
  const leases: LeasedFile[] = [];
  try {
    try {
      for (const request of requests) {
        const file = openProbedFile(request.plan.module, session.notify);
        const own = file ? [file] : [];
        leases.push(...own);
        units.push(await build(session, { ...request, sharding, dataId: units.at(0)?.dataId }, undefined, own));
      }
      session.registry.programs.push(...units);
      session.save();
      await syncOrThrow(session, units);
      session.commit(new Map([...inPhase(units, 'live'), ...inPhase(leaving, 'leaving')]));
    } finally {
      await disposeOfLeaving(session);
    }
    await syncOrThrow(session, units).finally(() => disposeOfStopped(session));
    return units.flatMap(({ parts }) => parts[0].rows);
  } finally {
    for (const lease of leases) lease.close();
  }
}
