// Prints the plan of `--dry-run`, and the places that could not be applied.
import { printable } from '../support/base/text';
import { EngineName, MANY_PLACES, SitePreview, headingOf, isRefused } from '../output/report/report';
import { Plan } from '../model/plan/plan';
import { ProbeStatus } from '../model/program/binding';
import { headingJson } from '../output/report/counters';
import { sitesJson, sitesText } from '../output/report/sites';
import { table } from '../output/report/table';
import type { Choice } from '../engine/choose';
import { checkDestination } from '../output/sinks/open';
import { Recipe } from '../run/installed/state/registry';
import { CommandLine } from './options';
import { ExitStatus, notify, print, printJson } from './output';

interface Verdict {
  readonly location: string;
  readonly oneOfSeveral: boolean;
  readonly status?: ProbeStatus;
  readonly cause?: string;
}

const verdictText = ({ location, status, cause }: Verdict): string => `${location}: ${status}: ${cause}`;

/** Says why each refused probe is not applied, and gives the exit status. A large wildcard's refusals take one line. */
export function tellRefusals(verdicts: readonly Verdict[], tellsEach = verdicts.length <= MANY_PLACES): number {
  const refused = verdicts.filter(isRefused);
  const matched = tellsEach ? [] : refused.filter(({ oneOfSeveral }) => oneOfSeveral);
  for (const each of refused) if (matched.length < 2 || !each.oneOfSeveral) notify(verdictText(each));
  if (matched.length > 1) notify(`${matched.length} places cannot be probed, such as ${verdictText(matched[0])}`);
  return refused.length > 0 ? ExitStatus.NotAllApplied : ExitStatus.Done;
}

export function verdictsOf(plan: Plan): Verdict[] {
  return plan.places.map(({ location, oneOfSeveral, refusal }) => ({ location, oneOfSeveral, ...refusal }));
}

/** `notes` and `sites` say by place how each probe would run, for `--extended`. */
export interface PlanDetails extends Partial<SitePreview> {
  readonly notes?: ReadonlyMap<number, string>;
}

/** `--dry-run` of a scoped run. Gives the exit status. */
export function showChoice({ options }: CommandLine, { engine, assessment }: Choice, recipe: Recipe): number {
  const statuses = assessment.plans.map((plan, unit) => {
    const preview = assessment.preview?.(unit);
    const details = options['--extended']
      ? { ...preview, notes: assessment.notes(unit) }
      : { warnings: preview?.warnings };
    return showPlan(plan, engine.name, recipe, details);
  });
  return Math.max(...statuses);
}

/** Prints one plan for `--dry-run`, and gives the exit status. */
export function showPlan(plan: Plan, engine: EngineName, recipe: Recipe, details: PlanDetails = {}): number {
  const { destination, format } = recipe;
  const { notes, sites, warnings = [] } = details;
  checkDestination(destination);
  for (const warning of warnings) notify(`warning: ${warning}`);
  const { name, type, wordBits, file } = plan.module;
  const ready = type === 'user' && file === undefined ? 'COMPILED' : 'READY';
  const probes = plan.places.map((place, index) => ({
    ...headingJson(headingOf(place), index),
    status: place.refusal?.status ?? ready,
    cause: place.refusal?.cause,
    note: notes?.get(index),
    sites: sitesJson(sites?.get(index)),
  }));
  if (format.json) {
    printJson({ modules: [{ name, engine, probes }] });
  } else {
    const rows = probes.map(({ number, major, minor, location, address, opcode, status, note }, index) =>
      [
        String(number),
        `${major},${minor}`,
        location,
        address,
        opcode ?? '-',
        status,
        note ?? sitesText(sites?.get(index)) ?? '',
      ].map(printable),
    );
    const header = ['#', 'codes', 'location', 'address', 'opcode', 'status', notes?.size || sites?.size ? 'how' : ''];
    const logsTo = destination.path === '-' ? 'standard output' : (destination.path ?? destination.target);
    print(printable(`${name}: ${wordBits}-bit, ${engine} engine, records to ${logsTo}`));
    const lines = table([header, ...rows]).map((line) => `  ${line}`);
    print(lines.join('\n'));
  }
  return tellRefusals(verdictsOf(plan), true);
}
