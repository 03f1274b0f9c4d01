// The modules that a script names, each opened once, and what `@cast` and `@var` find in them.
import { lazy, remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { BindError } from '../../../link/resolve/problem';
import type { SymbolOptions } from '../../../link/resolve/user/module';
import { TypeName } from '../../tree/ir';
import { TargetAccess } from '../places';
import { Root, TypeSource } from './access';
import { KERNEL_TYPES, ProbedKernel, isBuiltIn } from './kernel';
import { ProbedModule, Variables } from './module';
import { ProbedProgram } from './program';
import { globalRoot } from './variables';

export class ProbedModules {
  readonly kernel = lazy(() => ProbedKernel.kernel());
  private readonly modules = new Map<string, ProbedKernel>();
  private readonly programs = new Map<string, ProbedProgram>();
  private readonly casts = new Map<string, Root | undefined>();

  constructor(private readonly search: SymbolOptions) {}

  module(name: string): ProbedKernel {
    return remembered(this.modules, name, () => ProbedKernel.module(name, this.search.root));
  }

  program(name: string, search = this.search): ProbedProgram {
    const program = remembered(this.programs, name, () => new ProbedProgram(name, search));
    return remembered(this.programs, program.module.name, () => program);
  }

  /** The module that `@cast` or `@var` names. */
  private named(name: string): ProbedModule {
    if (name === 'kernel' || isBuiltIn(name)) return this.kernel();
    if (!name.includes('/') || /\.ko(\.\w+)?$/.test(name)) return this.module(name);
    try {
      return this.program(name);
    } catch (error) {
      // `--sym` is for the probed program, and this may be another.
      if (!(error instanceof UserError) || this.search.symbolFile === undefined) throw error;
      return this.program(name, { ...this.search, symbolFile: undefined });
    }
  }

  /** Headers are never compiled, so the types of `<file.h>` are looked for in the probed module and in the kernel. */
  private sourcesOf(entry: string, own?: ProbedModule): TypeSource[] {
    const name = entry.replace(/<.*>$/, '');
    if (name === '') return own ? [own.types, KERNEL_TYPES] : [KERNEL_TYPES];
    try {
      return [this.named(name).types];
    } catch (error) {
      // A list names the modules that the type may be in, and a kernel may lack some.
      if (error instanceof UserError) return [KERNEL_TYPES];
      throw error;
    }
  }

  private cast({ type, module = '' }: TypeName, own?: ProbedModule): Root {
    const sources = module.split(':').flatMap((entry) => this.sourcesOf(entry, own));
    for (const types of sources) {
      const root = remembered(this.casts, `${types.name} ${type}`, (): Root | undefined => {
        const target = types.named(type);
        const value = [{ op: 'computed', number: 0 } as const];
        return (
          target && { text: `@cast(..., "${type}")`, type: { kind: 'pointer', target: () => target }, types, value }
        );
      });
      if (root) return root;
    }
    const hint = module.includes('<')
      ? 'headers are not compiled; name a program that has the type'
      : sources.map((types) => types.whyIncomplete?.()).find(Boolean);
    throw new BindError(`there is no type "${type}" in ${module || (own?.module.name ?? 'the kernel')}`, hint);
  }

  /** `own` is the module whose code is probed, if any. Throws a UserError. */
  rootOf({ root, steps, wantsAddress }: TargetAccess, own?: ProbedModule, variables?: Variables): Root {
    if (root.kind === 'cast') return this.cast(root, own);
    if (!root.isGlobal) {
      if (variables) return variables.root(root.name);
      throw new BindError(`there is no $${root.name} here, since this probe has no variables of the target`);
    }
    const isLocal = (name: string): boolean =>
      [...(variables?.parameters() ?? []), ...(variables?.locals() ?? [])].includes(name);
    if (variables && root.module === undefined && isLocal(root.name)) return variables.root(root.name);
    const holder = root.module === undefined ? own : this.named(root.module);
    const isInKernel = own?.module.type === 'kmod' && holder === this.kernel();
    if (!holder || (holder !== own && !isInKernel)) {
      throw new BindError(`@var("${root.name}") can be read only in a probe of the module that has it`);
    }
    const isSeenFromPlace = root.module === undefined && !root.name.includes('@');
    const func = isSeenFromPlace ? variables?.func?.() : undefined;
    return globalRoot(holder, root.name, !wantsAddress || steps.length > 0, func);
  }
}
