// Builds a ScriptPlace from a location, its module and its variables.
import { UserError } from '../../../support/base/errors';
import { bare, typeName } from '../../../binary/ctypes/types';
import { BindError } from '../../../link/resolve/problem';
import { ScriptPlace, TargetText } from '../places';
import { Root, read, readAccess, store } from './access';
import { ProbedModule, Variables } from './module';
import { ProbedModules } from './modules';
import { listText, prettyText } from './text';

export interface PlaceFacts extends Pick<
  ScriptPlace,
  'location' | 'locationText' | 'point' | 'func' | 'selector' | 'entry' | 'isAtCall' | 'go' | 'counters'
> {
  readonly probed: ProbedModule;
  readonly variables?: Variables;
  readonly isKernelOnly?: boolean;
  /** What `$$name` and the like give. */
  readonly texts?: Readonly<Record<string, string>>;
}

const NO_VARIABLES = { parameters: (): string[] => [], locals: (): string[] => [] };

/** The variable, or undefined if it cannot be read here. */
function readable(variables: Variables | undefined, name: string): Root | undefined {
  try {
    const root = variables?.root(name);
    if (root && bare(root.type).kind !== 'record') read(root, []);
    return root;
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

function resultNames(variables?: Variables): string[] {
  const several = variables?.results?.() ?? [];
  return several.length > 0 ? several : ['return'].filter((name) => readable(variables, name));
}

function namesOf(what: string, variables?: Variables): string[] {
  const { parameters, locals } = variables ?? NO_VARIABLES;
  if (what === 'parms') return parameters();
  if (what === 'locals') return locals();
  if (what === 'vars') return [...parameters(), ...locals()];
  if (what === 'return') return resultNames(variables);
  throw new BindError(`there is no $$${what} here`, 'there are $$parms, $$locals, $$vars and $$return');
}

export function placeFrom(modules: ProbedModules, facts: PlaceFacts): ScriptPlace {
  const { probed, variables, texts = {}, location, locationText, point, func, selector, entry, isAtCall, go } = facts;
  return {
    location,
    locationText,
    point,
    func,
    selector,
    entry,
    isAtCall,
    go,
    counters: facts.counters,
    module: probed.module,
    wordBits: probed.types.wordBits,
    placement: () => probed.placement?.(),
    value: (access) => readAccess(modules.rootOf(access, probed, variables), access),
    store(access, number) {
      if (probed.module.type !== 'user')
        throw new BindError("only a program's variables can be changed, not the kernel's");
      return store(modules.rootOf(access, probed, variables), access.steps, number);
    },
    text(what, depth): TargetText {
      if (typeof what !== 'string') return prettyText(modules.rootOf(what, probed, variables), what.steps, depth);
      if (Object.hasOwn(texts, what)) return [texts[what]];
      const names = namesOf(what, variables);
      return variables ? listText(names, (name) => variables.root(name), depth, facts.isKernelOnly) : [];
    },
    variables: () =>
      [...resultNames(variables), ...namesOf('vars', variables)].flatMap((name) => {
        const root = readable(variables, name);
        return root ? [`$${name}:${typeName(root.type).replace(/ \*/g, '*')}`] : [];
      }),
  };
}
