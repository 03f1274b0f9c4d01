// Where a plan's uprobes really go: see docs/internals/kernel-engine.md.
import { append } from '../../../support/base/collections';
import { RunOptions } from '../../engine';
import { SitePreview, namesOf } from '../../../output/report/report';
import { Place, Plan } from '../../../model/plan/plan';
import { moduleAt } from '../probed-file';
import { withSafeCallers } from './callers';
import { FastReturns, hasReturns, trampolineHazardsOf } from './fast-returns';
import { shadowStackWarnings } from './kernel-faults';
import { FileOf, ModuleOf, withModules } from './modules';
import { movedSites } from './move';
import { observerOf } from './observed';
import { costsStep, siteReports } from './stepping';

export interface SiteOptions extends Pick<RunOptions, 'fields' | 'fastReturns'> {
  /** As in `MoveRequest`. */
  readonly neighbours?: readonly bigint[];
  readonly fileOf?: FileOf;
}

export interface ChosenSites {
  readonly plan: Plan;
  readonly warnings: readonly string[];
}

function warningsOn(plan: Plan, returns: FastReturns, moduleOf: ModuleOf): string[] {
  const files = new Set(
    returns.sites.flatMap(({ trigger }) =>
      trigger.kind === 'breakpoint' && trigger.isReturn ? [trigger.companion] : [],
    ),
  );
  // The module's code runs inside the companion's `within` function, so its exceptions unwind through that too.
  if (files.size > 0) files.add(undefined);
  const hazards = [...files].flatMap((companion) => {
    const { name } = moduleAt(plan, companion);
    return trampolineHazardsOf(moduleOf(companion)).map(
      (hazard) => `${name} ${hazard}; if so, leave out --fast-returns`,
    );
  });
  const kept = new Map<string, Place[]>();
  for (const [place, reason] of [...returns.reasons].sort(([a], [b]) => a - b))
    append(kept, reason, plan.places[place]);
  return [...hazards, ...[...kept].map(([why, each]) => `--fast-returns does not apply to ${namesOf(each)}: ${why}`)];
}

/** The places in `staying` keep their sites. A plan whose sites have been chosen already is returned unchanged. */
export function chooseSites(given: Plan, options: SiteOptions, staying: ReadonlySet<number> = new Set()): ChosenSites {
  const plan = withSafeCallers(given);
  const breakpoints = plan.sites.flatMap(({ trigger }) => (trigger.kind === 'breakpoint' ? trigger : []));
  if (breakpoints.some(({ standsFor }) => standsFor)) return { plan, warnings: [] };
  const warnings = shadowStackWarnings(plan);
  const usesTrampoline = options.fastReturns && hasReturns(plan);
  if (!usesTrampoline && !breakpoints.some(({ bytes }) => costsStep(bytes, plan.module.wordBits))) {
    return { plan, warnings };
  }
  const choose = (moduleOf: ModuleOf): ChosenSites => {
    const observe = observerOf(plan, options.fields);
    const returns = usesTrampoline ? new FastReturns(plan, moduleOf, observe, staying) : undefined;
    const caught = { ...plan, sites: returns?.sites ?? plan.sites };
    const sites =
      process.env.DPROBES_MOVE_SITES === 'no'
        ? caught.sites
        : movedSites({ plan: caught, moduleOf, observe, staying, neighbours: options.neighbours ?? [] });
    if (returns) warnings.push(...warningsOn(plan, returns, moduleOf));
    return { plan: { ...plan, sites }, warnings };
  };
  return withModules(plan, choose, options.fileOf);
}

export function previewSites(plan: Plan, options: SiteOptions): SitePreview {
  const chosen = chooseSites(plan, options);
  return { sites: siteReports(chosen.plan), warnings: chosen.warnings };
}
