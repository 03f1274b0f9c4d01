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
import { LeasedFile } from '../../../support/system/lease';
import { InstallRequest, build, replacingJumps } from './install';
import { disposeOfStopped } from './lifecycle';
import { planFor } from './planning';
import { Installed, Phase, Recipe, StoredPlace, unitsOf } from './registry';
import { disposeOfLeaving, removePrograms } from './removal';
import { Session } from './session';

/**
 * A request for each unit, the host unit's first. A script's handlers embed what was read from a file's debug data, so
 * a unit has no `source`, and is never resolved again for another build.
 */
export function requestsFor({ units = [], ...host }: BoundProgram, common: Recipe): InstallRequest[] {
  return [withMachineFacts(host), ...units].map((bound) => {
    const recipe = { ...common, probes: [...bound.program.probes.keys()], maxProbes: MAX_PROBES, source: undefined };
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

/** The units of the inserted script of that name, if there is one. */
function predecessorOf({ live }: Session, name: string, mayReplace: boolean): Installed[] {
  const previous = live.find((program) => program.type === 'host' && program.name === name);
  if (!previous || mayReplace) return previous ? unitsOf(previous, live) : [];
  if (eventsOf(name).length === 0) throw new UserError(`the script ${name} is inserted; take its place with --replace`);
  throw new UserError(`the event ${name} exists; start the definition with NAME=, or take its place with --replace`);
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
  const predecessors = scripts.map((requests) => predecessorOf(session, nameOf(requests), mayReplace));
  const places: StoredPlace[][] = [];
  const added: string[] = [];
  try {
    for (const [index, requests] of scripts.entries()) {
      const leaving = predecessors[index];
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
