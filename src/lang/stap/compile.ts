// The SystemTap front end: parses a script, expands its probe points, and lowers its handlers to the tree IR.
import { UserError } from '../../support/base/errors';
import { didYouMean } from '../../support/base/nearest';
import { withDownloads } from '../../binary/elf/debuginfod';
import { Diagnostic, Diagnostics, errorAt } from '../../model/program/diagnostic';
import { Program } from '../../model/program/program';
import { BOUNDS } from '../tree/bounds';
import { TreeCompiler } from '../tree/compile';
import { Floats } from '../tree/floats';
import { GlobalVariable, Handler, TypeCell, visit } from '../tree/ir';
import { limitsOf } from '../tree/limits';
import { Aliases } from './aliases';
import { Expander, Expansion } from './expand';
import { Families } from './families';
import { ExpandedProbe, warnOfDroppedProbes, whyNoProbe } from './hollow';
import { Library, SourceFile } from './library';
import { reportUnavailable } from './lower/availability';
import { embeddedC } from './lower/embedded';
import { lowerHandlers } from './lower/handlers';
import { Compilation, LanguageOptions, newCompilation } from './lower/scope';
import { Names } from './names';
import { PlaceProvider } from './places';
import { thisPlatform } from './platform';
import { mistakesOf } from './problems';
import { isOlderThan } from './syntax/conditions';
import { parseProbePoints, parseScript } from './syntax/parse';
import { Script } from './syntax/tree';

export interface CompileRequest extends LanguageOptions {
  readonly text: string;
  readonly file: string;
  /** Further texts of the same script, by their names. */
  readonly moreTexts?: ReadonlyMap<string, string>;
  readonly hidesUnreadGlobals?: boolean;
  readonly arguments: readonly string[];
  readonly providers: readonly PlaceProvider[];
  /** The folders given with `-I`. */
  readonly libraryFolders: readonly string[];
  readonly guruMode: boolean;
  /** The probes will run on the process engine, so the library reads /proc and not the kernel's structures. */
  readonly isTraced?: boolean;
  /** The caller reads the probes' records itself, so the library gives a call as an empty record and not as a line. */
  readonly hasShortRecords?: boolean;
  /** The settings given with `-D` and with `-G`. */
  readonly defines: ReadonlyMap<string, string>;
  readonly globals: ReadonlyMap<string, string>;
  /** The value of `target()`. If absent, `target()` reads the hidden global `$target`, which is set at run time. */
  readonly target?: number;
}

export interface Compiled {
  readonly units: Program[];
  /** What the script's probe points have matched. */
  readonly places: readonly Expansion[];
  readonly warnings: Diagnostic[];
}

const EXTRACTORS = ['@count', '@min', '@max', '@sum', '@avg'];

/** The statement that prints a global at the end, as SystemTap does for one that is written but never read. */
function displayOf(
  { definition: { name }, keys = [], cell }: GlobalVariable,
  floats: Floats | undefined,
  options: LanguageOptions,
): string {
  const conversion = (each: TypeCell): string =>
    each.type === 'string' ? '\\"%s\\"' : (floats?.formatOf(each) ?? '%d');
  const indexes = keys.map((_, index) => `__key${index}`);
  const [element, label] =
    keys.length === 0 ? [name, name] : [`${name}[${indexes}]`, `${name}[${keys.map(conversion)}]`];
  const print = (format: string, values: string[]): string =>
    `printf(${[`"${label}${format}\\n"`, ...indexes, ...values]})`;
  const statistics = print(
    EXTRACTORS.map((each) => ` ${each}=${isOlderThan('1.4', options) ? '%#x' : '%d'}`).join(''),
    EXTRACTORS.map((each) => `${each}(${element})`),
  );
  const line =
    cell.type === 'statistic'
      ? `if (@count(${element})) ${statistics} else ${print(' @count=0', [])}`
      : print(`=${conversion(cell)}`, [element]);
  return keys.length === 0 ? line : `foreach ([${indexes}] in ${name}-) ${line}`;
}

/** A line such as `// pragma: MAXSTRINGLEN=1024` stands for `-D`, so that a script can carry its own limits. */
function limitsSetIn(text: string): [string, string][] {
  const lines = text.match(/^\/\/ pragma:( +MAX[A-Z_]+=\d+)+ *$/gm) ?? [];
  return [...lines.join(' ').matchAll(/(\w+)=(\d+)/g)].map(([, name, value]) => [name, value]);
}

function joined(first: Script, second: Script): Script {
  return {
    globals: [...first.globals, ...second.globals],
    functions: [...first.functions, ...second.functions],
    aliases: [...first.aliases, ...second.aliases],
    probes: [...first.probes, ...second.probes],
    embedded: [...first.embedded, ...second.embedded],
  };
}

class Compiler {
  /** A handler may be compiled once for each place, which would repeat its diagnostics. */
  readonly problems = new Diagnostics({ limit: BOUNDS.errors, oncePerPosition: true });
  readonly library: Library;
  readonly main: SourceFile;
  readonly expander: Expander;
  private readonly compilation: Compilation;
  private readonly tree: TreeCompiler;
  private readonly families = new Families();
  private readonly probes: ExpandedProbe[] = [];

  constructor(private readonly request: CompileRequest) {
    this.library = new Library(request.libraryFolders, {
      ...thisPlatform(request.guruMode, request.isTraced),
      hasShortRecords: request.hasShortRecords,
      compatible: request.compatible,
      arguments: request.arguments,
    });
    const texts = [[request.file, request.text], ...(request.moreTexts ?? [])];
    const scripts = texts.map(([file, text]) => parseScript(text, file, this.library.environment));
    this.main = { name: request.file, script: scripts.reduce(joined), isBundled: false };
    const { main, library, problems } = this;
    this.expander = new Expander(new Aliases(main, library), request.providers, problems);
    this.tree = new TreeCompiler({ file: main.name, globals: main.script.globals }, problems);
    const names = new Names(main, library, problems);
    const limits = limitsOf(new Map([...limitsSetIn(request.text), ...request.defines]));
    const { target, guruMode, skipsBadVariables, suppressesHandlerErrors, compatible, name } = request;
    const options = { target, guruMode, skipsBadVariables, suppressesHandlerErrors, compatible, name };
    this.compilation = newCompilation({ names, problems, limits, ...options });
  }

  compile(): Compiled {
    const { main, problems, tree, request } = this;
    const { types } = tree;
    const { names, limits } = this.compilation;
    for (const at of main.script.embedded) problems.add(mistakesOf(embeddedC(at), at));
    // A library file's own probes run if the script uses anything in it, and may bring in further files.
    const files = new Set([main]);
    for (const file of files) {
      this.addProbes(file, file);
      const used = [...types.routines, ...types.globals];
      for (const each of used.flatMap((item) => names.definingFiles.get(item) ?? [])) files.add(each);
    }
    reportUnavailable(this.compilation);
    types.finish('add to it with "<<<", and read it with @count, @sum and the like');
    problems.check();
    // The script's own probes were added first.
    const own = this.probes.slice(0, main.script.probes.length);
    if (tree.handlers.length === 0)
      throw errorAt({ file: main.name, line: 1, column: 1 }, 'the script has no probe that can run', whyNoProbe(own));
    warnOfDroppedProbes(main.script, own, (name) => this.isRead(name), problems);
    if (!request.hidesUnreadGlobals) this.addDisplay();
    this.checkSettings();
    const units = tree.generate(limits, request.globals);
    return { units, places: this.probes.flatMap(({ places }) => places), warnings: problems.check() };
  }

  /** The variables that an alias gives its handlers, as `-L` lists them. */
  aliasVariables(place: Expansion): string[] {
    const at = { file: this.main.name, line: 1, column: 1 };
    const empty = { what: { kind: 'block', at, body: [] } as const, file: this.main };
    const { body } = lowerHandlers(this.compilation, undefined, place, empty, at).at(-1) as Handler;
    this.tree.types.check(body);
    const variables = new Set<string>();
    visit(body, (node) => {
      if (node.kind !== 'assign' || node.storage.kind !== 'local' || node.value.kind === 'fault') return;
      const { name, cell, lack } = node.storage.local;
      if (/^[^_]/.test(name) && !lack) variables.add(`${name}:${cell.type === 'string' ? 'string' : 'long'}`);
    });
    return [...variables];
  }

  /** Names in the probes are looked up as if they were written in the file `seenFrom`. */
  private addProbes({ script }: Pick<SourceFile, 'script'>, seenFrom: SourceFile): void {
    for (const probe of script.probes) {
      const { at, points, body } = probe;
      const { places = [], miss } = this.problems.attempt(() => this.expander.expandProbe(points, seenFrom), at) ?? {};
      this.probes.push({ probe, places, miss });
      const lower = (place: Expansion): Handler[] =>
        lowerHandlers(this.compilation, this.tree.pruner, place, { what: body, file: seenFrom }, at);
      for (const handler of this.families.handlersOf(places, lower)) this.tree.add(handler);
    }
  }

  private isRead(name: string): boolean {
    const global = this.compilation.names.global(name, this.main);
    return global !== undefined && this.tree.usage.read.has(global);
  }

  private addDisplay(): void {
    const { main } = this;
    const { usage } = this.tree;
    const globals = main.script.globals.flatMap(({ name }) => this.compilation.names.global(name, main) ?? []);
    const unread = globals.filter((global) => usage.written.has(global) && !usage.read.has(global));
    if (unread.length === 0) return;
    const script = parseScript(
      unread.map((global) => `probe end { ${displayOf(global, this.tree.types.floats, this.request)} }`).join('\n'),
      'the display of globals',
      this.library.environment,
    );
    this.addProbes({ script }, { ...main, isBundled: true });
    this.tree.types.findFloats();
  }

  private checkSettings(): void {
    const { names } = this.compilation;
    for (const name of this.request.globals.keys()) {
      if (names.global(name, this.main)) continue;
      const hint = didYouMean(
        name,
        this.main.script.globals.map((global) => global.name),
      );
      throw new UserError(`-G ${name}: the script has no such global${hint ? `; ${hint}` : ''}`);
    }
  }
}

/** Throws a DiagnosticError for a mistake in the script. */
export function compileScript(request: CompileRequest): Compiled {
  return withDownloads(() => new Compiler(request).compile());
}

/** Only parses the script. */
export function checkSyntax(request: CompileRequest): void {
  new Compiler(request);
}

/** The lines of `-l` and `-L`; none if nothing matches. The request's text may define aliases. */
export function listPoints(spec: string, request: CompileRequest, withVariables: boolean): string[] {
  const compiler = new Compiler(request);
  const points = parseProbePoints(spec, request.file, compiler.library.environment).map((point) => ({
    ...point,
    mark: '?' as const,
  }));
  const lines = new Map<string, string[]>();
  for (const place of compiler.expander.expandProbe(points, compiler.main).places) {
    const variables = withVariables ? [...compiler.aliasVariables(place), ...place.variables()] : [];
    // An alias with several places has only the variables that all of them have.
    lines.set(place.name, lines.get(place.name)?.filter((each) => variables.includes(each)) ?? variables);
  }
  return [...lines].map(([name, variables]) => [name, ...variables].join(' ')).sort();
}
