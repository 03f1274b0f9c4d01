import { Engine, RunOptions, ScopedTarget } from '../engine/engine';
import { EngineName } from '../engine/report';
import { UserError } from '../base/errors';
import { Plan } from '../plan/plan';
import { refusing } from '../plan/refuse';
import { isFastest } from '../process-engine/preference';
import { isWatch } from '../process-engine/traps';
import { Diagnostic, DiagnosticError } from '../program/diagnostic';

export const ENGINES: Record<EngineName, () => Promise<Engine>> = {
  kernel: async () => (await import('../kernel-engine/engine.js')).kernelEngine,
  process: async () => (await import('../process-engine/engine.js')).processEngine,
};

/** Best first. A jump is the cheapest hit and `int3` the dearest; the process engine alone stops exactly at the probe. */
function preferences(plan: Plan, options: RunOptions, target?: ScopedTarget): EngineName[] {
  if (options.stopCpus) return ['process'];
  if (plan.module.type !== 'user') return ['kernel'];
  const stops = plan.code.some(({ op }) => op === 'ExitTo');
  const writes = plan.code.some(({ op }) => op.startsWith('PopMem'));
  const watches = plan.sites.some(({ trigger }) => isWatch(trigger));
  const jumps = (): boolean => target !== undefined && isFastest(plan, options, target);
  return stops || writes || watches || jumps() ? ['process', 'kernel'] : ['kernel', 'process'];
}

/** The engine that can run the most of the plan, and the plan without what it excludes. */
export async function chooseEngine(
  plan: Plan,
  options: RunOptions,
  asked?: EngineName,
  target?: ScopedTarget,
): Promise<{ engine: Engine; plan: Plan }> {
  let best;
  let obstacle;
  let refusal: Diagnostic[] | undefined;
  for (const name of asked ? [asked] : preferences(plan, options, target)) {
    const engine = await ENGINES[name]();
    const itsObstacle = engine.obstacle();
    const unsupported = itsObstacle ? [] : engine.unsupported(plan, options);
    obstacle ??= itsObstacle;
    if (unsupported.length > 0 && unsupported.length < (refusal?.length ?? Infinity)) refusal = unsupported;
    if (itsObstacle || unsupported.length > 0) continue;
    const exclusions = engine.exclusions(plan);
    if (best === undefined || exclusions.size < best.exclusions.size) best = { engine, exclusions };
    if (exclusions.size === 0) break;
  }
  if (best) return { engine: best.engine, plan: refusing(plan, best.exclusions) };
  throw refusal ? new DiagnosticError(refusal) : new UserError(obstacle);
}
