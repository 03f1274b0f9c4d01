// `within` in the kernel and its modules. Its function is resolved like a return probe, where the program is applied.
import { append } from '../../base/collections';
import { Plan, Site, refusing } from '../../plan/plan';
import { BoundProgram } from '../../program/binding';
import { PLAIN_PROBE, Probe, Program } from '../../program/program';
import { emptyBinding } from '../interface';

/** A program with an empty return probe for each function that these probes must be within; undefined if none must. */
export function scopesOf({ module, settings }: Program, probes: readonly Probe[]): Program | undefined {
  const functions = new Map(probes.flatMap(({ within }) => (within ? [[within.func, within.at] as const] : [])));
  if (functions.size === 0) return undefined;
  const scopes = [...functions].map(([func, at], index): Probe => ({
    at,
    location: { kind: 'return', func },
    locationText: func,
    settings: PLAIN_PROBE,
    handler: { start: index, end: index + 1 },
  }));
  const code = scopes.map(({ at }) => ({ op: 'Exit', operand: 0n, at }) as const);
  return {
    module,
    settings,
    groups: [],
    types: [],
    probes: scopes,
    procedures: [],
    code,
    symbols: [],
    expressions: [],
  };
}

/** The plan with its `enter` and `leave` sites. `link` makes a plan of all the probes of a program. */
export function withScopeSites(
  plan: Plan,
  { program, binding }: BoundProgram,
  link: (bound: BoundProgram) => Plan,
): Plan {
  const scopes = scopesOf(
    program,
    plan.places.map(({ probe }) => program.probes[probe]),
  );
  if (!scopes) return plan;
  const found = link({ program: scopes, binding: emptyBinding(scopes, binding.name, false) });
  const nameOf = (probe: number): string => scopes.probes[probe].locationText;
  const returns = new Map<string | undefined, Site[]>();
  for (const site of found.sites) append(returns, nameOf(found.places[site.place].probe), site);
  const obstacles = new Map(found.places.map(({ probe, refusal }) => [nameOf(probe), refusal]));

  const starts = new Map(plan.sites.map(({ place, start }) => [place, start]));
  const sitesOf = (role: 'enter' | 'leave'): Site[] =>
    [...starts].flatMap(([place, start]) =>
      (returns.get(plan.places[place].within) ?? []).map(({ trigger }) => ({
        place,
        role,
        start,
        trigger: trigger.kind === 'kprobe' ? { ...trigger, isReturn: role === 'leave' } : trigger,
      })),
    );
  const refusals = plan.places.flatMap(({ within }, place) => {
    const refusal = within === undefined || returns.has(within) ? undefined : obstacles.get(within);
    return refusal ? [[place, refusal] as const] : [];
  });
  return refusing({ ...plan, sites: [...sitesOf('enter'), ...plan.sites, ...sitesOf('leave')] }, new Map(refusals));
}
