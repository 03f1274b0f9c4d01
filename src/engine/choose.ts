// The choice of an engine, for a probe file or a script.
import { UserError } from '../support/base/errors';
import { Assessment, Cost, Engine, RunOptions, ScopedTarget } from './engine';
import { EngineName } from '../output/report/report';
import { Plan, onlyProfiles } from '../model/plan/plan';
import { DiagnosticError } from '../model/program/diagnostic';

/** Each is loaded only when it is asked, which keeps start-up short. */
export const ENGINES: Record<EngineName, () => Promise<Engine>> = {
  kernel: async () => (await import('./kernel/engine.js')).kernelEngine,
  process: async () => (await import('./process/engine.js')).processEngine,
};

interface ChoiceRequest {
  readonly plans: readonly Plan[];
  readonly options: RunOptions;
  readonly target?: ScopedTarget;
  /** The value of `--engine`. */
  readonly asked?: EngineName;
}

export interface Choice {
  readonly engine: Engine;
  readonly assessment: Assessment;
  /** As in `OpenRequest`. */
  readonly wasPreferred: boolean;
  /** What will be slow and why, unless the user has asked for the kernel engine. */
  slowPath: Assessment['slowPath'];
}

type Candidate = Pick<Choice, 'engine' | 'assessment'>;

/** The engines to try, in order. If the process engine costs the least, the kernel engine's checks are skipped. */
function enginesFor({ plans, options, target, asked }: ChoiceRequest): EngineName[] {
  if (asked) return [asked];
  if (options.stopCpus) return ['process'];
  if (!target || plans.some((plan) => plan.module.type !== 'user' && !onlyProfiles(plan))) return ['kernel'];
  return process.geteuid?.() === 0 ? ['process', 'kernel'] : ['process'];
}

function refusedIn(plans: readonly Plan[]): number {
  return plans.reduce((sum, { places }) => sum + places.filter(({ refusal }) => refusal).length, 0);
}

/** First an engine that fits the target and harms nobody, then the one that applies more probes, then the cheaper. */
function byMerit({ assessment: a }: Candidate, { assessment: b }: Candidate): number {
  const [costOfA, costOfB] = [a.cost().cost, b.cost().cost];
  // Only the costs above `Stop` are harmful.
  const harm = Math.max(costOfA, Cost.Stop) - Math.max(costOfB, Cost.Stop);
  return harm || refusedIn(a.plans) - refusedIn(b.plans) || costOfA - costOfB;
}

/** What came of asking an engine: why it cannot run here, or its assessment. */
type Answer = { readonly obstacle: string } | Candidate;

const isAble = (answer: Answer): answer is Candidate =>
  'engine' in answer && answer.assessment.unsupported.length === 0;

async function ask(name: EngineName, { plans, options, target }: ChoiceRequest): Promise<Answer> {
  const engine = await ENGINES[name]();
  const obstacle = engine.obstacle();
  return obstacle === undefined ? { engine, assessment: engine.assess(plans, options, target) } : { obstacle };
}

function cannotBeBeaten(answer: Answer, plans: readonly Plan[]): boolean {
  if (!isAble(answer)) return false;
  const { assessment } = answer;
  return refusedIn(assessment.plans) === refusedIn(plans) && assessment.cost().cost === Cost.Least;
}

/** The shortest list of what an engine cannot do, or else an obstacle. On a tie it is the last engine's. */
function errorOf(answers: readonly Answer[]): UserError {
  const lastFirst = answers.toReversed();
  const refusals = lastFirst.flatMap((answer) => ('engine' in answer ? [answer.assessment.unsupported] : []));
  const shortest = refusals.sort((a, b) => a.length - b.length).at(0);
  if (shortest) return new DiagnosticError(shortest);
  return new UserError(lastFirst.find((answer) => 'obstacle' in answer)?.obstacle);
}

/** Why the process engine was not chosen. It has no `answer` if the plans probe the kernel. */
function whyNoJump(answer: Answer | undefined): string {
  if (!answer) return 'the run also probes the kernel';
  if ('obstacle' in answer) return answer.obstacle;
  const { assessment } = answer;
  const at = assessment.unsupported.at(0)?.at;
  if (at) return `${at.file}:${at.line} needs the kernel engine`;
  return assessment.cost().cause ?? 'the process engine would apply fewer of the probes';
}

/** Throws if only `--fast-returns` rules out the kernel engine; else the run would silently go to a slower engine. */
async function checkFastReturns(kernel: Answer | undefined, request: ChoiceRequest): Promise<void> {
  if (!request.options.fastReturns || !kernel || isAble(kernel)) return;
  const without = { ...request, options: { ...request.options, fastReturns: false } };
  if (isAble(await ask('kernel', without))) throw errorOf([kernel]);
}

/** Throws a UserError, or a DiagnosticError, if no engine can run the plans. */
export async function chooseEngine(request: ChoiceRequest): Promise<Choice> {
  const { plans, target, asked } = request;
  const answers = new Map<EngineName, Answer>();
  for (const name of enginesFor(request)) {
    if ([...answers.values()].some((answer) => cannotBeBeaten(answer, plans))) break;
    answers.set(name, await ask(name, request));
  }
  await checkFastReturns(answers.get('kernel'), request);
  const best = [...answers.values()].filter(isAble).sort(byMerit).at(0);
  if (!best) throw errorOf([...answers.values()]);
  const slowPath: Choice['slowPath'] = (prepared) => {
    if (best.engine.name === 'process') return best.assessment.slowPath();
    // With no target, there is no jump to compare with.
    const what = asked || !target ? undefined : best.assessment.slowPath(prepared);
    return what && `${what}, since no jump is possible: ${whyNoJump(answers.get('process'))}`;
  };
  const wasPreferred = enginesFor(request).length > 1 && best.assessment.cost().cost !== Cost.Unfit;
  return { ...best, wasPreferred, slowPath };
}
