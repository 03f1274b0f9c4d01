// Inserts a program for good, on the kernel engine.
import fs from 'node:fs';
import { UserError } from '../base/errors';
import { kernelEngine } from '../kernel-engine/engine';
import { BoundProgram } from '../program/binding';
import { ENDED_FILE } from '../state/directory';
import { InstallRequest, install, isAwaitingFile, predecessorOf } from '../state/install';
import { planFor, planWithoutFile } from '../state/planning';
import { Recipe, livePrograms, readRegistry } from '../state/registry';
import { Session } from '../state/session';
import { presentVersion } from '../state/staleness';
import { unprobedProcesses } from '../state/unprobed';
import { showPlan, tellRefusals } from './plan-view';
import { CommandLine } from './options';
import { notify } from './output';
import { directoryOf } from './recipe';

/** Runs an insert in the session of its set. */
export function inserting<T>({ options }: CommandLine, action: (session: Session) => Promise<T>): Promise<T> {
  const directory = directoryOf(options);
  const inSession = async (session: Session): Promise<T> => {
    const earlier = session.live;
    const result = await action(session);
    const inserted = session.live.filter((program) => !earlier.includes(program));
    unprobedProcesses(directory, inserted).forEach(notify);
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
  return Session.run(directory, notify, inSession, 'insert');
}

export async function insert(line: CommandLine, bound: BoundProgram, recipe: Recipe): Promise<number> {
  const { options } = line;
  const isMissing = bound.program.module.type === 'user' && presentVersion(bound.binding.name) === undefined;
  const plan = isMissing ? planWithoutFile(bound, recipe) : planFor(bound, recipe);
  const onConflict = options['--merge'] ? 'merge' : options['--replace'] ? 'replace' : 'refuse';
  const request: InstallRequest = { bound, plan, recipe, onConflict };
  const directory = directoryOf(options);
  const obstacle = kernelEngine.obstacle();

  if (options['--dry-run']) {
    if (obstacle) notify(`warning: ${obstacle}`);
    else if (directory.isMounted()) predecessorOf(livePrograms(readRegistry(directory)), request);
    return showPlan(plan, 'kernel', recipe);
  }
  if (obstacle) throw new UserError(obstacle);
  const rows = await inserting(line, (session) => install(session, request));
  if (isAwaitingFile(request)) notify(`${plan.module.name} does not exist; its probes are COMPILED until it does`);
  return tellRefusals(rows.map(({ location, unapplied }) => ({ location, ...unapplied })));
}
