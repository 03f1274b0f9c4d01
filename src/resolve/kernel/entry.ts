// Binds and links a program for the kernel or one of its modules, together with the functions of its `within` keys.
import { Plan } from '../../plan/plan';
import { BoundProgram } from '../../program/binding';
import { Program } from '../../program/program';
import { BindOptions, BindResult, LinkOptions, LocatedModule } from '../interface';
import { bindKernel } from './bind-kernel';
import { bindModule } from './bind-module';
import { linkKernel } from './link-kernel';
import { linkModule } from './link-module';
import { scopesOf, withScopeSites } from './within';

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
