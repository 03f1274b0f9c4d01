import { Engine, RunOptions } from '../engine/engine';
import { EngineName } from '../engine/report';
import { UserError } from '../base/errors';
import { Plan } from '../plan/plan';
import { refusing } from '../plan/refuse';
import { Diagnostic, DiagnosticError } from '../program/diagnostic';

export const ENGINES: Record<EngineName, () => Promise<Engine>> = {
  kernel: async () => (await import('../kernel-engine/engine.js')).kernelEngine,
  process: async () => (await import('../process-engine/engine.js')).processEngine,
};

/** Best first. The kernel engine's hit is far cheaper, but the process engine alone stops exactly at the probe. */
function preferences(plan: Plan, options: RunOptions): EngineName[] {
  if (options.stopCpus) return ['process'];
  if (plan.module.type !== 'user') return ['kernel'];
  const stops = plan.code.some(({ op }) => op === 'ExitTo');
  const writes = plan.code.some(({ op }) => op.startsWith('PopMem'));
  const watches = plan.sites.some(({ trigger }) => trigger.kind === 'watchpoint');
  return stops || writes || watches ? ['process', 'kernel'] : ['kernel', 'process'];
}

/** The engine that can run the most of the plan, and the plan without what it excludes. */
export async function chooseEngine(
  plan: Plan,
  options: RunOptions,
  asked?: EngineName,
): Promise<{ engine: Engine; plan: Plan }> {
  let best;
  let obstacle;
  let refusal: Diagnostic[] | undefined;
  for (const name of asked ? [asked] : preferences(plan, options)) {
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
