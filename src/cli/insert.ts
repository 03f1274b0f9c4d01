// Inserts a program for good, on the kernel engine.
import { UserError } from '../base/errors';
import { kernelEngine } from '../kernel-engine/engine';
import { BoundProgram } from '../program/binding';
import { StateDirectory } from '../state/directory';
import { InstallRequest, install, isAwaitingFile, predecessorOf } from '../state/install';
import { planFor, planWithoutFile } from '../state/planning';
import { Recipe, livePrograms, readRegistry } from '../state/registry';
import { Session } from '../state/session';
import { presentVersion } from '../state/staleness';
import { showPlan, tellRefusals } from './plan-view';
import { CommandLine } from './options';
import { notify } from './output';

export async function insert({ options }: CommandLine, bound: BoundProgram, recipe: Recipe): Promise<number> {
  const isMissing = bound.program.module.type === 'user' && presentVersion(bound.binding.name) === undefined;
  const plan = isMissing ? planWithoutFile(bound, recipe) : planFor(bound, recipe);
  const onConflict = options['--merge'] ? 'merge' : options['--replace'] ? 'replace' : 'refuse';
  const request: InstallRequest = { bound, plan, recipe, onConflict };
  const directory = new StateDirectory();
  const obstacle = kernelEngine.obstacle();

  if (options['--dry-run']) {
    if (obstacle) notify(`warning: ${obstacle}`);
    else if (directory.isMounted()) predecessorOf(livePrograms(readRegistry(directory)), request);
    return showPlan(plan, 'kernel', recipe);
  }
  if (obstacle) throw new UserError(obstacle);
  directory.create();
  const rows = await Session.run(directory, notify, (session) => install(session, request));
  if (isAwaitingFile(request)) notify(`${plan.module.name} does not exist; its probes are COMPILED until it does`);
  return tellRefusals(rows.map(({ location, unapplied }) => ({ location, ...unapplied })));
}
