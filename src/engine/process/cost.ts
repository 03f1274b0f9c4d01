// What a run on the process engine would cost its target, and which of its hits would be slow.
import { Assessment, Cost, RunOptions, ScopedTarget } from '../engine';
import { namesOf } from '../../output/report/report';
import { hasEffect } from '../../model/plan/effects';
import { Place, Plan } from '../../model/plan/plan';
import { agentNeeds } from './agent-needs';
import { hasUprobes, whyNoJumpIn, whyNotTrace, whySystemCallsStop } from './fitness';
import { isSampled } from './sampling';
import { isWatch } from './sites';
import { survey } from './survey';

/** The places whose every hit stops the target, and why the first one does. */
interface Stops {
  readonly places: readonly Place[];
  readonly cause: string;
}

function stopsAt(places: readonly Place[], cause: string): Stops | undefined {
  return places.length > 0 ? { places, cause } : undefined;
}

function watchpoints(plans: readonly Plan[]): Stops | undefined {
  const watched = plans.flatMap(({ sites, places }) =>
    sites.filter(({ trigger }) => isWatch(trigger)).map(({ place }) => places[place]),
  );
  return stopsAt(watched, 'a watchpoint is served by the tracer');
}

function handlersNeedingTracer(plans: readonly Plan[], options: RunOptions): Stops | undefined {
  const asking = plans.flatMap((plan) => {
    const needsOf = agentNeeds(plan, options);
    const sites = plan.sites.filter((site) => !isSampled(site) && needsOf(site).asksOften);
    return sites.map(({ place }) => plan.places[place]);
  });
  return stopsAt(asking, 'its handler needs the tracer, as "log backtrace" and the x87 registers do');
}

function breakpoints(plans: readonly Plan[], options: RunOptions): Stops | undefined {
  const reasons = survey(plans, options).flatMap((module) => [...module.reasons]);
  const places = reasons.flatMap(([{ sites }]) => sites.map(({ unit, place }) => plans[unit].places[place]));
  return stopsAt(places, reasons.at(0)?.[1] ?? '');
}

/**
 * Whether the plan needs what only the process engine does exactly: stop a process at the probe, watch from its first
 * instruction, or write its memory with no warning in the kernel's log.
 */
export function isExactOnlyHere({ code, sites }: Plan): boolean {
  const watches = sites.some(({ trigger }) => isWatch(trigger));
  return watches || hasEffect(code, 'stopsTarget') || hasEffect(code, 'writesMemory');
}

export function costOf(
  plans: readonly Plan[],
  options: RunOptions,
  target: ScopedTarget | undefined,
): ReturnType<Assessment['cost']> {
  if (!target) return { cost: Cost.Unfit, cause: 'there is no command or process' };
  // For a tool's command, the exact stacks from its first instruction on count for more.
  const isToolsCommand = options.scopesKernel === true && 'command' in target;
  if (!isToolsCommand && plans.some(({ sites }) => sites.some(isSampled)))
    return { cost: Cost.Unfit, cause: 'the kernel engine serves a profiling tick without tracing the target' };
  if (plans.some(isExactOnlyHere)) return { cost: Cost.Least };
  const unfit = whyNotTrace(plans, target);
  if (unfit !== undefined) return { cost: Cost.Unfit, cause: unfit };
  // The kernel engine cuts short the first stacks through a newly loaded library, until it has its unwind tables.
  if (plans.some(({ code }) => hasEffect(code, 'unwindsStack'))) return { cost: Cost.Least };
  // The survey decodes the probed functions, so it comes last.
  const cause =
    handlersNeedingTracer(plans, options)?.cause ??
    whyNoJumpIn(plans, target) ??
    whySystemCallsStop(plans, options, target) ??
    breakpoints(plans, options)?.cause;
  if (cause !== undefined) return { cost: Cost.Stop, cause };
  if (survey(plans, options).some(hasUprobes)) return { cost: Cost.Unfit, cause: 'a uprobe is on the same code' };
  return { cost: Cost.Least };
}

export function slowPathOf(plans: readonly Plan[], options: RunOptions): string | undefined {
  const trapping = breakpoints(plans, options) ?? watchpoints(plans);
  const stops = trapping ?? handlersNeedingTracer(plans, options);
  const systemCalls = trapping ? ', and so does each system call' : '';
  return stops && `each hit of ${namesOf(stops.places)} stops the target${systemCalls}: ${stops.cause}`;
}
