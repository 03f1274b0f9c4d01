// The modules that a script names, each opened once, and what `@cast` and `@var` find in them.
import { lazy, remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { CType } from '../../../binary/ctypes/types';
import { HintedError } from '../../../model/program/diagnostic';
import { BindError } from '../../../link/resolve/problem';
import type { SymbolOptions } from '../../../link/resolve/user/module';
import { TypeName, TypeOrigin } from '../../tree/ir';
import { TargetAccess } from '../places';
import { NamedTypes, Root } from './access';
import { foreignRoot } from './foreign';
import { headerTypes, kernelHeaderTypes } from './headers';
import { KERNEL_TYPES, ProbedKernel, isBuiltIn } from './kernel';
import { ProbedModule, Variables } from './module';
import { ProbedProgram } from './program';
import { globalRoot } from './variables';

/** Scripts often leave out the "kernel" before such a header, whose copy for programs has few of its types. */
const KERNEL_HEADER = /<(linux|asm|net|scsi|drm|rdma|sound|trace|uapi)\//;

type PossibleTypes = NamedTypes & { readonly failure?: UserError };

/** A module or header that cannot be opened has no types, since a list may name others that have them. */
function typesOrCause(open: () => NamedTypes): PossibleTypes {
  try {
    return open();
  } catch (failure) {
    if (!(failure instanceof UserError)) throw failure;
    return { name: '', wordBits: 64, named: () => undefined, failure };
  }
}

function namesProgram(name: string): boolean {
  return /\/|\.so(\.|$)/.test(name) && !/\.ko(\.\w+)?$/.test(name);
}

/** The pointer is the computed part 0. */
function pointerRoot(text: string, target: CType, types: TypeOrigin): Root {
  return { text, type: { kind: 'pointer', target: () => target }, types, value: [{ op: 'computed', number: 0 }] };
}

export class ProbedModules {
  readonly kernel = lazy(() => ProbedKernel.kernel());
  private readonly modules = new Map<string, ProbedKernel>();
  private readonly programs = new Map<string, ProbedProgram>();
  private readonly casts = new Map<string, Root | undefined>();
  private readonly headers = new Map<string, NamedTypes>();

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
    if (!namesProgram(name)) return this.module(name);
    try {
      return this.program(name);
    } catch (error) {
      // `--sym` is for the probed program, and this may be another.
      if (!(error instanceof UserError) || this.search.symbolFile === undefined) throw error;
      return this.program(name, { ...this.search, symbolFile: undefined });
    }
  }

  /** Each header is compiled once, even if it fails. */
  private compiled(key: string, compile: () => NamedTypes): NamedTypes {
    return remembered(this.headers, key, () => typesOrCause(compile));
  }

  /** Where to look, in turn, for one entry of a list of modules. A header is compiled only when its turn comes. */
  private *sourcesOf(entry: string, own?: ProbedModule): Generator<NamedTypes> {
    const [, name, headers] = /^([^<]*)(.*)$/s.exec(entry) ?? [];
    const wordBits = own?.types.wordBits ?? 64;
    if (entry === '') {
      yield* own ? [own.types, KERNEL_TYPES] : [KERNEL_TYPES];
    } else if (name === '') {
      yield this.compiled(`${wordBits} ${entry}`, () => headerTypes(headers, wordBits));
      // The probed module's own types serve too. The kernel has other types by the C library's names, such as sigaction.
      if (own?.module.type === 'user' || (own && KERNEL_HEADER.test(headers))) yield own.types;
      if (KERNEL_HEADER.test(headers)) yield KERNEL_TYPES;
    } else if (name === 'kernel') {
      yield KERNEL_TYPES;
      if (headers && own?.module.type === 'kmod') yield own.types;
      if (headers) yield this.compiled(entry, () => kernelHeaderTypes(headers));
    } else {
      const types = typesOrCause(() => this.named(name).types);
      // A module that cannot be found may be built into the kernel. In a program's probe the name is more likely wrong.
      yield types.failure && !namesProgram(name) && own?.module.type !== 'user' ? KERNEL_TYPES : types;
    }
  }

  private cast({ type, module = '' }: TypeName, own?: ProbedModule): Root {
    const tried: PossibleTypes[] = [];
    for (const entry of module.split(/:(?![^<]*>)/)) {
      for (const types of this.sourcesOf(entry, own)) {
        const root = remembered(this.casts, `${types.name} ${types.wordBits} ${type}`, () => {
          const target = types.named(type);
          return target && pointerRoot(`@cast(..., "${type}")`, target, types);
        });
        if (root) return root;
        tried.push(types);
      }
    }
    const message = `there is no type "${type}" in ${module || (own?.module.name ?? 'the kernel')}`;
    const failure = tried.find((types) => types.failure)?.failure;
    if (failure)
      throw new BindError(`${message}: ${failure.message}`, failure instanceof HintedError ? failure.hint : undefined);
    throw new BindError(message, tried.map((types) => types.whyIncomplete?.()).find(Boolean));
  }

  /** `own` is the module whose code is probed, if any. Throws a UserError. */
  rootOf({ root, steps, wantsAddress }: TargetAccess, own?: ProbedModule, variables?: Variables): Root {
    if (root.kind === 'cast') {
      const { known } = root;
      return known ? pointerRoot(`(${known.name} *)`, known.type(), known.origin) : this.cast(root, own);
    }
    if (!root.isGlobal) {
      if (variables) return variables.root(root.name);
      throw new BindError(`there is no $${root.name} here, since this probe has no variables of the target`);
    }
    const isLocal = (name: string): boolean =>
      [...(variables?.parameters() ?? []), ...(variables?.locals() ?? [])].includes(name);
    if (variables && root.module === undefined && isLocal(root.name)) return variables.root(root.name);
    const holder = root.module === undefined ? own : this.named(root.module);
    if (!holder)
      throw new BindError(`@var("${root.name}") needs the name of its module here`, 'add "kernel", or a path');
    const isSeenFromPlace = root.module === undefined && !root.name.includes('@');
    const func = isSeenFromPlace ? variables?.func?.() : undefined;
    const global = globalRoot(holder, root.name, !wantsAddress || steps.length > 0, func);
    const isLinked = holder === own || (own?.module.type === 'kmod' && holder === this.kernel());
    return isLinked ? global : foreignRoot(global, holder, own);
  }
}
