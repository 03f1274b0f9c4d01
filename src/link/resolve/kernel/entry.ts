// Binds and links a program for the kernel or one of its modules, together with the functions of its `within` keys.
// Each of those functions is resolved like a return probe, where the program is applied.
import { append } from '../../../support/base/collections';
import { Plan, Site, refusing } from '../../../model/plan/plan';
import { BoundProgram } from '../../../model/program/binding';
import { Program, PLAIN_PROBE, Probe } from '../../../model/program/program';
import { BindOptions, BindResult, LinkOptions, LocatedModule, emptyBinding } from '../interface';
import { bindKernel } from './bind-kernel';
import { bindModule } from './bind-module';
import { linkKernel } from './link-kernel';
import { linkModule } from './link-module';

/** A program with an empty return probe for each function that these probes must be within; undefined if none must. */
function scopesOf({ module, settings }: Program, probes: readonly Probe[]): Program | undefined {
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
function withScopeSites(plan: Plan, { program, binding }: BoundProgram, link: (bound: BoundProgram) => Plan): Plan {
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

export function bindInKernel(program: Program, module: LocatedModule, options: BindOptions): BindResult {
  const bindOne = (one: Program): BindResult =>
    module.type === 'kernel' ? bindKernel(one, options) : bindModule(one, module, options);
  const { binding, diagnostics } = bindOne(program);
  const scopes = scopesOf(program, program.probes);
  const ofScopes = scopes ? bindOne(scopes).diagnostics.filter(({ at }) => at !== program.module.at) : [];
  return { binding, diagnostics: [...diagnostics, ...ofScopes] };
}

export function linkInKernel(bound: BoundProgram, options: LinkOptions): Plan {
  const linkOne = bound.program.module.type === 'kernel' ? linkKernel : linkModule;
  return withScopeSites(linkOne(bound, options), bound, (scopes) =>
    linkOne(scopes, { ...options, probes: [...scopes.program.probes.keys()] }),
  );
}
