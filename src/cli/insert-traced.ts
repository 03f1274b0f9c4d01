// What `--engine process` adds to an insert.
import { UserError } from '../support/base/errors';
import { environmentAllowsJumps } from '../engine/engine';
import { currentRights } from '../engine/rights';
import { Plan } from '../model/plan/plan';
import { slowPathOf } from '../engine/process/cost';
import { processEngine } from '../engine/process/engine';
import { whyCodeIsUnwritable } from '../engine/process/fitness';
import { Recipe } from '../run/installed/state/registry';
import { checkFilterIsEnough, notesFor, runOptionsFor } from '../run/installed/state/traced';
import { CommandLine } from './options';
import { notify } from './output';
import { showPlan } from './plan-view';

export interface TracedInsert {
  /** Prints the plans for `--dry-run`, and gives the exit status. */
  show(): number;
  tellSlowPath(): void;
}

function obstacle(): string | undefined {
  if (!environmentAllowsJumps()) return 'DPROBES_JUMP=0 forbids the jump; unset it, or insert without --engine process';
  if (!currentRights().mayTraceAny) return 'the process engine needs CAP_SYS_PTRACE for inserted probes; run as root';
  return processEngine.obstacle() ?? whyCodeIsUnwritable();
}

/** Throws if the plans cannot be inserted on the process engine. */
export function assessTraced(
  { options }: CommandLine,
  plans: readonly Plan[],
  recipe: Recipe,
  isScript: boolean,
): TracedInsert {
  const cause = options['--dry-run'] ? undefined : obstacle();
  if (cause !== undefined) throw new UserError(cause);
  const present = plans.filter(({ module }) => module.file);
  for (const plan of present) checkFilterIsEnough(plan, recipe);
  const runOptions = runOptionsFor(recipe, isScript);
  const notesOf = (plan: Plan): Map<number, string> | undefined =>
    options['--extended'] && present.includes(plan) ? notesFor(plan, runOptions) : undefined;
  return {
    show: () => Math.max(...plans.map((plan) => showPlan(plan, 'process', recipe, { notes: notesOf(plan) }))),
    tellSlowPath() {
      const what = slowPathOf(present, runOptions);
      if (what !== undefined) notify(`slow path: ${what}`);
    },
  };
}
