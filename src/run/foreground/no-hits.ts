// What to say of a run in which no probe was hit.
import { UnitResult } from '../../engine/engine';
import { EngineName, PlaceReport } from '../../output/report/report';
import { Plan } from '../../model/plan/plan';
import type { PatchWatch } from './patch-watch';

interface QuietRun {
  readonly engine: EngineName;
  readonly plans: readonly Plan[];
  readonly units: readonly UnitResult[];
  readonly watch: Pick<PatchWatch, 'seenIn' | 'hasLooked'>;
  /** What the target runs, if there is one. */
  readonly program?: string;
  /** The target is a process whose children are left out. */
  readonly sparesChildren: boolean;
}

function findingOn({ module }: Plan, places: readonly PlaceReport[], run: QuietRun): string[] {
  const active = places.filter(({ status }) => status === 'ACTIVE').length;
  const probes = active === 1 ? '1 probe was' : `${active} probes were`;
  if (module.type !== 'user') {
    return active > 0 ? [`${probes} attached in ${module.type === 'kernel' ? 'the kernel' : module.name}`] : [];
  }
  const { name } = module;
  const instead = run.program === undefined || run.program === name ? '' : ` (the target runs ${run.program})`;
  if (active === 0)
    return places.some(({ status }) => status === 'COMPILED') ? [`${name} was never loaded${instead}`] : [];
  const seenIn = run.watch.seenIn.get(name);
  if (seenIn !== undefined) return [`${probes} in place in ${name}, as the memory of process ${seenIn} showed`];
  if (run.engine === 'process') return [`${probes} put into ${name} when it was loaded`];
  return [`${probes} attached to ${name}${run.watch.hasLooked ? ', which no process was seen to load' : ''}${instead}`];
}

/** Undefined if there was a hit, or if there are only timers and probes whose refusal has been reported. */
export function noHitsNote(run: QuietRun): string | undefined {
  const { plans, units } = run;
  if (units.some(({ places }) => places.some(({ counters }) => counters.hits + counters.missed > 0))) return undefined;
  const probesCode = ({ sites }: Plan): boolean =>
    sites.some(({ trigger }) => !['timer', 'profile'].includes(trigger.kind));
  const findings = plans.flatMap((plan, unit) => (probesCode(plan) ? findingOn(plan, units[unit].places, run) : []));
  if (findings.length === 0) return undefined;
  const hint = run.sparesChildren ? ["the process's children are probed only with --children"] : [];
  return `no probe was hit: ${[...findings, ...hint].join('; ')}`;
}
