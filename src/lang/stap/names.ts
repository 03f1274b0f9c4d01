// Looks up globals and functions. The script sees the library, but a bundled file sees nothing of the script.
import { append, remembered } from '../../support/base/collections';
import { Position, Diagnostics } from '../../model/program/diagnostic';
import { GlobalVariable, Routine, TypeCell } from '../tree/ir';
import { Written } from './expand';
import { Library, SourceFile } from './library';
import { FunctionDefinition, Global, nodesIn } from './syntax/tree';

/** Whether a call that fits `other` ends in this function of the user's, which has no `next` to pass it on. */
function hides({ what, file }: Written<FunctionDefinition>, other: FunctionDefinition): boolean {
  if (file.isBundled || what.parameters.length !== other.parameters.length) return false;
  return ![...nodesIn(what.body)].some(({ kind }) => kind === 'next');
}

/** The filters of the MIB aliases, which a script may replace with its own. */
const REPLACEABLE = /^(ip|tcp|linux)mib_filter_key$/;

export class Names {
  readonly definingFiles = new Map<Routine | GlobalVariable, SourceFile[]>();
  private readonly variables = new Map<Global | string, GlobalVariable>();
  private readonly globalsByFile = new Map<SourceFile, Map<string, Global>>();
  private readonly functionsByFile = new Map<SourceFile, Map<string, FunctionDefinition[]>>();

  constructor(
    readonly main: SourceFile,
    readonly library: Library,
    problems: Diagnostics,
  ) {
    for (const global of main.script.globals) {
      if (this.globalsOf(main).get(global.name) !== global)
        problems.error(global.at, `the global "${global.name}" is declared twice`);
    }
  }

  global(name: string, from: SourceFile): GlobalVariable | undefined {
    for (const file of this.visibleFiles('global', name, from)) {
      const definition = this.globalsOf(file).get(name);
      if (definition && (file === from || !definition.isPrivate)) return this.variable(definition, definition, file);
    }
    return undefined;
  }

  /** A global that the compiler adds. Its name has a `$`, so that it cannot clash with one of the script's. */
  hiddenGlobal(name: string, at: Position, wraps = false, size?: bigint): GlobalVariable {
    return this.variable(name, { name, at, wraps, size, isPrivate: true });
  }

  /** The overloads of a function, in the order in which they are tried. The script's own hide the library's. */
  functions(name: string, from: SourceFile): Written<FunctionDefinition>[] {
    const found: Written<FunctionDefinition>[] = [];
    for (const file of this.visibleFiles('function', name, REPLACEABLE.test(name) ? this.main : from)) {
      const own = this.functionsIn(file, name).filter((what) => file === from || !what.isPrivate);
      const shown = file.isBundled ? own.filter((what) => !found.some((earlier) => hides(earlier, what))) : own;
      for (const what of shown) found.push({ what, file });
      if (file === this.main && own.length > 0) break;
    }
    return found.sort((a, b) => Number((a.what.priority ?? 1n) - (b.what.priority ?? 1n)));
  }

  functionsIn(file: SourceFile, name: string): FunctionDefinition[] {
    const index = (): Map<string, FunctionDefinition[]> => {
      const byName = new Map<string, FunctionDefinition[]>();
      for (const each of file.script.functions) append(byName, each.name, each);
      return byName;
    };
    return remembered(this.functionsByFile, file, index).get(name) ?? [];
  }

  functionNames(): string[] {
    return [...this.main.script.functions.map(({ name }) => name), ...this.library.names('function')];
  }

  private *visibleFiles(kind: 'global' | 'function', name: string, from: SourceFile): Generator<SourceFile> {
    yield from;
    if (from !== this.main && !from.isBundled) yield this.main;
    yield* this.library.filesDefining(kind, name).filter((file) => file !== from);
  }

  private globalsOf(file: SourceFile): Map<string, Global> {
    const index = (): Map<string, Global> => new Map(file.script.globals.toReversed().map((each) => [each.name, each]));
    return remembered(this.globalsByFile, file, index);
  }

  private variable(key: Global | string, definition: Global, file?: SourceFile): GlobalVariable {
    return remembered(this.variables, key, () => {
      const isInternal = definition.isPrivate && file?.isBundled;
      const global = { definition, isInternal, cell: new TypeCell(definition.initial?.kind) };
      if (file) this.definingFiles.set(global, [file]);
      return global;
    });
  }
}
