// Inserts a program that stays until it is removed.
import fs from 'node:fs';
import { UserError } from '../support/base/errors';
import { namesOf } from '../output/report/report';
import { kernelEngine } from '../engine/kernel/engine';
import { previewSites } from '../engine/kernel/sites/choose';
import { hasReturns, isGoFile } from '../engine/kernel/sites/fast-returns';
import { Plan } from '../model/plan/plan';
import { BoundProgram, FIRING_ROLES } from '../model/program/binding';
import { fieldsNeededBy } from '../output/sinks/open';
import { ENDED_FILE } from '../run/installed/state/directory';
import { InstallRequest, install, isAwaitingFile, predecessorOf } from '../run/installed/state/install';
import { withSession } from '../run/installed/state/lifecycle';
import { planFor, planWithoutFile } from '../run/installed/state/planning';
import { Recipe, StoredPlace, livePrograms, readRegistry } from '../run/installed/state/registry';
import { Session } from '../run/installed/state/session';
import { presentVersion } from '../run/installed/state/staleness';
import { unprobedProcesses } from '../run/installed/state/unprobed';
import type { TracedInsert } from './insert-traced';
import { CommandLine } from './options';
import { notify } from './output';
import { PlanDetails, showPlan, tellRefusals } from './plan-view';
import { directoryOf } from './recipe';

function kernelDetails({ options }: CommandLine, plan: Plan, recipe: Recipe): PlanDetails {
  const fields = fieldsNeededBy(recipe.destination.target, recipe.format.fields);
  const { sites, warnings } = previewSites(plan, { fields, fastReturns: recipe.fastReturns });
  return { warnings, ...(options['--extended'] && { sites }) };
}

/** Reports single-stepped returns as a slow path. With `--fast-returns`, each has had its own warning already. */
function tellSteppedReturns(plans: readonly Plan[], rows: readonly StoredPlace[], { fastReturns }: Recipe): void {
  const returning = plans.filter(hasReturns);
  const returnPlaces = returning.flatMap(({ places }) => places).filter(({ isReturn }) => isReturn);
  const returns = new Set(returnPlaces.map(({ location }) => location));
  const isStepped = ({ location, sites = [] }: StoredPlace): boolean =>
    returns.has(location) && sites.some(({ role, stepped }) => stepped && FIRING_ROLES.includes(role));
  const stepped = fastReturns ? [] : rows.filter(isStepped);
  if (stepped.length === 0) return;
  const remedy = returning.every(isGoFile)
    ? 'Go allows no cheaper way'
    : "avoid that with --engine process, or with --fast-returns, which uses the kernel's return trampoline";
  notify(`slow path: the kernel single-steps each hit of ${namesOf(stepped)}; ${remedy}`);
}

/** `--dry-run`. Gives the exit status. */
export function showInsert(line: CommandLine, plans: readonly Plan[], recipe: Recipe, traced?: TracedInsert): number {
  if (traced) return traced.show();
  return Math.max(...plans.map((plan) => showPlan(plan, 'kernel', recipe, kernelDetails(line, plan, recipe))));
}

/** Reports the slow paths and refusals of an insert, and gives its exit status. */
export function tellOutcome(
  plans: readonly Plan[],
  rows: readonly StoredPlace[],
  recipe: Recipe,
  traced?: TracedInsert,
): number {
  if (traced) traced.tellSlowPath();
  else tellSteppedReturns(plans, rows, recipe);
  return tellRefusals(rows.map(({ location, oneOfSeveral, unapplied }) => ({ location, oneOfSeveral, ...unapplied })));
}

/** Runs an insert in the session of its set. */
export function inserting<T>({ options }: CommandLine, action: (session: Session) => Promise<T>): Promise<T> {
  const directory = directoryOf(options);
  const inSession = async (session: Session): Promise<T> => {
    const earlier = session.live;
    const result = await action(session);
    const inserted = session.live.filter((program) => !earlier.includes(program));
    unprobedProcesses(session, inserted).forEach(notify);
    if (directory.has(ENDED_FILE)) fs.rmSync(directory.inside(ENDED_FILE));
    const { endsAt } = session.registry;
    if (endsAt === undefined) return result;
    await session.tell({ ask: 'sync' });
    const end = `set ${directory.set} ends at ${new Date(endsAt).toISOString()}`;
    const others = earlier.filter(({ phase }) => phase === 'live').map(({ name }) => name);
    if (options['--for'] === undefined) notify(`${end}, and these probes with it`);
    else if (others.length > 0) notify(`${end}, and with it the probes on ${others.join(', ')}`);
    return result;
  };
  return withSession(directory, notify, inSession, 'insert');
}

export async function insert(line: CommandLine, bound: BoundProgram, recipe: Recipe): Promise<number> {
  const { options } = line;
  const isMissing = bound.program.module.type === 'user' && presentVersion(bound.binding.name) === undefined;
  const plan = isMissing ? planWithoutFile(bound, recipe) : planFor(bound, recipe);
  const onConflict = options['--merge'] ? 'merge' : options['--replace'] ? 'replace' : 'refuse';
  const request: InstallRequest = { bound, plan, recipe, onConflict };
  const directory = directoryOf(options);
  const obstacle = kernelEngine.obstacle();
  const traced = recipe.engine && (await import('./insert-traced.js')).assessTraced(line, [plan], recipe, false);

  if (options['--dry-run']) {
    if (obstacle) notify(`warning: ${obstacle}`);
    else if (directory.isMounted()) predecessorOf(livePrograms(readRegistry(directory)), request);
    return showInsert(line, [plan], recipe, traced);
  }
  if (obstacle) throw new UserError(obstacle);
  const rows = await inserting(line, (session) => install(session, request));
  if (isAwaitingFile(request)) notify(`${plan.module.name} does not exist; its probes are COMPILED until it does`);
  return tellOutcome([plan], rows, recipe, traced);
}
