// From a script's text to its units: parse, expand the probe points, lower, prune, infer types, write code.
import { append } from '../base/collections';
import { UserError } from '../base/errors';
import { didYouMean } from '../base/nearest';
import { sizeFault } from '../program/check-data';
import { MAX_DECLARATIONS } from '../program/data';
import { Diagnostic } from '../program/diagnostic';
import { Program } from '../program/program';
import { Aliases } from './aliases';
import { declare } from './declare';
import { Expander, Expansion } from './expand';
import { writeUnit } from './generate/unit';
import { Inference } from './infer';
import { Action, Routine, visit } from './ir';
import { Library, SourceFile } from './library';
import { limitsOf } from './limits';
import { embeddedC } from './lower/embedded';
import { Handler, lowerHandlers } from './lower/handlers';
import { Compilation, newCompilation } from './lower/scope';
import { PointProvider } from './matches';
import { Names } from './names';
import { thisPlatform } from './platform';
import { Problems, mistakesOf, errorAt } from './problems';
import { Pruner } from './prune';
import { parseProbePoints, parseScript } from './syntax/parse';
import { GlobalUsage, displayOf, warnOfUnsetLocals } from './usage';

export interface CompileRequest {
  readonly text: string;
  readonly file: string;
  readonly arguments: readonly string[];
  readonly providers: readonly PointProvider[];
  /** Those of `-I`. */
  readonly libraryFolders: readonly string[];
  readonly guruMode: boolean;
  /** Its probes are sure to run on the process engine, so the library asks /proc and not the kernel's structures. */
  readonly isTraced?: boolean;
  /** Those of `-D`, and of `-G`. */
  readonly defines: ReadonlyMap<string, string>;
  readonly globals: ReadonlyMap<string, string>;
  /** What `target()` gives. Without it, that is the declared number `$target`. */
  readonly target?: number;
}

export interface Compiled {
  readonly units: Program[];
  readonly warnings: Diagnostic[];
}

class Compiler {
  readonly problems = new Problems();
  readonly library: Library;
  readonly main: SourceFile;
  readonly expander: Expander;
  private readonly compilation: Compilation;
  private readonly pruner = new Pruner();
  private readonly usage = new GlobalUsage();
  private readonly bodies = new Map<Routine, Action>();
  private readonly types = new Inference(this.problems, (routine) => this.bodyOf(routine));
  private readonly handlers: Handler[] = [];

  constructor(private readonly request: CompileRequest) {
    this.library = new Library(request.libraryFolders, {
      ...thisPlatform(request.guruMode, request.isTraced),
      arguments: request.arguments,
    });
    this.main = {
      name: request.file,
      script: parseScript(request.text, request.file, this.library.environment),
      isOwn: false,
    };
    const { main, library, problems } = this;
    this.expander = new Expander(new Aliases(main, library), request.providers, problems);
    const names = new Names(main, library, problems);
    this.compilation = newCompilation({ names, problems, target: request.target, guruMode: request.guruMode });
  }

  compile(): Compiled {
    const { main, problems, types, request } = this;
    const limits = limitsOf(request.defines);
    for (const at of main.script.embedded) problems.add(mistakesOf(embeddedC(at), at));
    // A library file's own probes run if the script uses anything in it, and may bring in further files.
    const files = new Set([main]);
    for (const file of files) {
      this.addProbes(file, file);
      for (const routine of types.routines) routine.files.forEach((each) => files.add(each));
      for (const global of types.globals) files.add(global.file ?? main);
    }
    types.finish();
    problems.check();
    if (this.handlers.length === 0)
      throw errorAt({ file: main.name, line: 1, column: 1 }, 'the script has no probe that can run');
    this.addDisplay();

    const globals = [...types.globals];
    if (globals.length > MAX_DECLARATIONS) throw new UserError(`the script has more than ${MAX_DECLARATIONS} globals`);
    this.checkSettings();
    const declarations = declare(globals, request.globals, limits, problems);
    const byModule = new Map<string, Handler[]>();
    for (const handler of this.handlers) {
      const key = `${handler.match.module.type} ${handler.match.module.name}`;
      append(byModule, key, handler);
    }
    const warnings = problems.check();
    const script = { types, globals, declarations, limits, bodyOf: (routine: Routine) => this.bodyOf(routine) };
    const units = [...byModule.values()].map((handlers) => writeUnit(handlers, script));
    const fault = units[0].data && sizeFault(units[0].data);
    if (fault) throw new UserError(fault);
    return { units, warnings };
  }

  /** The variables that an alias gives its handlers, as `-L` lists them. */
  aliasVariables(place: Expansion): string[] {
    const at = { file: this.main.name, line: 1, column: 1 };
    const empty = { what: { kind: 'block', at, body: [] } as const, file: this.main };
    const { body } = lowerHandlers(this.compilation, undefined, place, empty, at).at(-1) as Handler;
    this.types.check(body);
    const variables = new Set<string>();
    visit(body, (node) => {
      if (node.kind !== 'assign' || node.storage.kind !== 'local' || node.value.kind === 'fault') return;
      const { name, cell } = node.storage.local;
      if (/^[^_]/.test(name)) variables.add(`${name}:${cell.type === 'string' ? 'string' : 'long'}`);
    });
    return [...variables];
  }

  private bodyOf(routine: Routine): Action {
    let body = this.bodies.get(routine);
    if (body) return body;
    this.bodies.set(routine, (body = this.pruner.prune(routine.body)));
    this.usage.note(body);
    warnOfUnsetLocals(body, routine.parameters, this.main, this.problems);
    return body;
  }

  /** `seenFrom` decides what its names mean. */
  private addProbes({ script }: Pick<SourceFile, 'script'>, seenFrom: SourceFile): void {
    for (const { at, points, body } of script.probes) {
      for (const place of this.problems.attempt(at, () => this.expander.expand(points, seenFrom)) ?? []) {
        for (const handler of lowerHandlers(this.compilation, this.pruner, place, { what: body, file: seenFrom }, at)) {
          this.types.check(handler.body);
          this.usage.note(handler.body);
          warnOfUnsetLocals(handler.body, [], this.main, this.problems);
          this.handlers.push(handler);
        }
      }
    }
  }

  private addDisplay(): void {
    const { main, usage } = this;
    const globals = main.script.globals.flatMap(({ name }) => this.compilation.names.global(name, main) ?? []);
    const unread = globals.filter((global) => usage.written.has(global) && !usage.read.has(global));
    if (unread.length === 0) return;
    const script = parseScript(
      unread.map((global) => `probe end { ${displayOf(global)} }`).join('\n'),
      'the display of globals',
      this.library.environment,
    );
    this.addProbes({ script }, { ...main, isOwn: true });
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
  return new Compiler(request).compile();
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
  for (const place of compiler.expander.expand(points, compiler.main)) {
    const variables = withVariables ? [...compiler.aliasVariables(place), ...place.match.variables()] : [];
    // An alias with several places has only the variables that all of them have.
    lines.set(place.name, lines.get(place.name)?.filter((each) => variables.includes(each)) ?? variables);
  }
  return [...lines].map(([name, variables]) => [name, ...variables].join(' ')).sort();
}
