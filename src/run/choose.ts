// The choice of an engine, for a probe file or a script.
import { UserError } from '../base/errors';
import { Assessment, Cost, Engine, RunOptions, ScopedTarget } from '../engine/engine';
import { EngineName } from '../engine/report';
import { Plan } from '../plan/plan';
import { Diagnostic, DiagnosticError } from '../program/diagnostic';

/** Each is loaded only when it is asked, which keeps start-up short. */
export const ENGINES: Record<EngineName, () => Promise<Engine>> = {
  kernel: async () => (await import('../kernel-engine/engine.js')).kernelEngine,
  process: async () => (await import('../process-engine/engine.js')).processEngine,
};

export interface ChoiceRequest {
  readonly plans: readonly Plan[];
  readonly options: RunOptions;
  readonly target?: ScopedTarget;
  /** That of `--engine`. */
  readonly asked?: EngineName;
}

export interface Choice {
  readonly engine: Engine;
  readonly assessment: Assessment;
  /** What will be slow and why, unless the user has asked for that. */
  slowPath(): string | undefined;
}

type Candidate = Pick<Choice, 'engine' | 'assessment'>;

/** The process engine is first. If it costs the least, the kernel is not even asked whether eBPF may write memory. */
function enginesFor({ plans, options, target, asked }: ChoiceRequest): EngineName[] {
  if (asked) return [asked];
  if (options.stopCpus) return ['process'];
  if (!target || plans.some(({ module }) => module.type !== 'user')) return ['kernel'];
  return process.geteuid?.() === 0 ? ['process', 'kernel'] : ['process'];
}

function refusedIn(plans: readonly Plan[]): number {
  return plans.reduce((sum, { places }) => sum + places.filter(({ refusal }) => refusal).length, 0);
}

/** An engine that fits the target comes first, then the one that applies more of the probes, then the cheaper one. */
function byMerit({ assessment: a }: Candidate, { assessment: b }: Candidate): number {
  const [costOfA, costOfB] = [a.cost().cost, b.cost().cost];
  const unfit = Number(costOfA === Cost.Unfit) - Number(costOfB === Cost.Unfit);
  return unfit || refusedIn(a.plans) - refusedIn(b.plans) || costOfA - costOfB;
}

/** The user chose what is slow, or the run has no target that a jump could serve. */
function isSlowByRequest({ options, target, asked }: ChoiceRequest): boolean {
  return options.jumps === false || options.stopCpus || asked === 'kernel' || !target;
}

/** Throws a UserError, or a DiagnosticError, if no engine can run the plans. */
export async function chooseEngine(request: ChoiceRequest): Promise<Choice> {
  const { plans, options, target } = request;
  const names = enginesFor(request);
  const able: Candidate[] = [];
  let obstacle: string | undefined;
  let refusal: readonly Diagnostic[] | undefined;
  let whyNoJump = (): string | undefined => 'the run also probes the kernel';
  for (const name of names) {
    const engine = await ENGINES[name]();
    const itsObstacle = engine.obstacle();
    if (itsObstacle !== undefined) {
      obstacle = itsObstacle;
      if (name === 'process') whyNoJump = () => itsObstacle;
      continue;
    }
    const assessment = engine.assess(plans, options, target);
    const { unsupported } = assessment;
    if (unsupported.length > 0) {
      if (unsupported.length <= (refusal?.length ?? Infinity)) refusal = unsupported;
      if (name === 'process') whyNoJump = () => `line ${unsupported[0].at.line} needs the kernel engine`;
      continue;
    }
    able.push({ engine, assessment });
    if (name === 'process')
      whyNoJump = () => assessment.cost().cause ?? 'the process engine applies fewer of the probes';
    const appliesAll = refusedIn(assessment.plans) === refusedIn(plans);
    if (name !== names.at(-1) && appliesAll && assessment.cost().cost === Cost.Least) break;
  }
  const best = able.sort(byMerit).at(0);
  if (!best) throw refusal ? new DiagnosticError(refusal) : new UserError(obstacle);
  const slowPath = (): string | undefined => {
    const what = isSlowByRequest(request) ? undefined : best.assessment.slowPath();
    return what && best.engine.name === 'kernel' ? `${what}, since no jump is possible: ${whyNoJump()}` : what;
  };
  return { ...best, slowPath };
}
