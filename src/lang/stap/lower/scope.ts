// The state and the helpers that all parts of the lowering share.
import { Diagnostic, Diagnostics, Position, errorAt } from '../../../model/program/diagnostic';
import { Budget } from '../../tree/bounds';
import { Action, Build, GlobalVariable, Local, Routine, TypeCell, Value } from '../../tree/ir';
import type { Limits } from '../../tree/limits';
import { SourceFile } from '../library';
import { Names } from '../names';
import { NamedPlace } from '../places';
import { Expression, FunctionDefinition, Statement } from '../syntax/tree';
import { Flow } from './flow';

/** The options that change what a script means. */
export interface LanguageOptions {
  /** `--skip-badvars`: a $variable that is not there, and a read of a bad address through one, give 0 or "". */
  readonly skipsBadVariables?: boolean;
  /** `--suppress-handler-errors`: an error ends only the handler that has it, and is only counted. */
  readonly suppressesHandlerErrors?: boolean;
  /** `--compatible`: the SystemTap release that the script was written for, such as "1.7". */
  readonly compatible?: string;
  /** `-m`: what the script is called, in place of its file's name. */
  readonly name?: string;
}

/** The state that the lowering of one script shares. */
export interface Compilation extends LanguageOptions {
  readonly names: Names;
  readonly problems: Diagnostics;
  readonly budget: Budget;
  readonly guruMode: boolean;
  readonly limits: Limits;
  /** The process of `-c` or `-x`, if it is known already. */
  readonly target?: number;
  readonly routines: Map<FunctionDefinition, Map<string, Routine>>;
  /** Routines that hold a constant of one place, such as `pp()`. */
  readonly placeBound: Set<Routine>;
  /** Routines whose bodies are being lowered. */
  readonly unfinished: Set<Routine>;
  /** The routine of each regular expression, and whether each file's script asks for groups. */
  readonly matchers: Map<string, Routine>;
  readonly groupReaders: Map<object, boolean>;
  /** A function is compiled for each unit or place, but has one set of types. */
  readonly cells: Map<FunctionDefinition, Map<string, TypeCell>>;
  /** The variables that carry each `@entry` to its return. */
  readonly entries: Map<Expression, Readonly<Record<'depths' | 'values', GlobalVariable>>>;
  /** For each `@available`: whether some place has its value, and why the first that lacks it does. */
  readonly availability: Map<Expression, { isSomewhere: boolean; lack?: Diagnostic }>;
}

/** An `@entry` of a return probe: `save` runs at the entry, and `restore` gives `local` its value at the return. */
interface EntryValue {
  readonly local: Local;
  readonly save: Action;
  readonly restore: Action;
}

/** The state of one handler or function while it is lowered. */
export interface Frame {
  readonly compilation: Compilation;
  readonly place: NamedPlace;
  readonly locals: Map<string, Local>;
  readonly flow: Flow;
  readonly entries: EntryValue[];
  readonly routine?: Routine;
  /** In a bundled function: the call in the user's text that first led to it, where errors are reported. */
  readonly calledAt?: Position;
  /** The names of the parameters, which hide globals. */
  readonly parameters?: ReadonlySet<string>;
  /** What the script wrote for the probe, without the code of its aliases. */
  readonly probeBody?: Statement;
  /** The cell of a local of this name. */
  cellOf(name: string): TypeCell;
  /** Set while an alias's prologue is lowered. `lack` is why the condition around the statement cannot be read. */
  prologue?: { readonly lack?: Diagnostic };
  usesPlace: boolean;
  /** The code calls a function that is not bundled. */
  callsOthers?: boolean;
}

/** Turns the syntax of one file, within one frame, into the intermediate tree. Mistakes become `fault` nodes. */
export interface Lowering {
  readonly frame: Frame;
  readonly file: SourceFile;
  value(expression: Expression): Value;
  action(statement: Statement): Action;
  /** A lowering for another frame or file. */
  within(frame: Frame, file: SourceFile): Lowering;
}

export function newCompilation(
  given: Pick<Compilation, 'names' | 'problems' | 'guruMode' | 'limits' | 'target'> & LanguageOptions,
): Compilation {
  return {
    ...given,
    budget: new Budget(),
    routines: new Map(),
    placeBound: new Set(),
    unfinished: new Set(),
    matchers: new Map(),
    groupReaders: new Map(),
    cells: new Map(),
    entries: new Map(),
    availability: new Map(),
  };
}

export function newFrame(compilation: Compilation, place: NamedPlace): Frame {
  return {
    compilation,
    place,
    locals: new Map(),
    flow: new Flow(),
    entries: [],
    cellOf: () => new TypeCell(),
    usesPlace: false,
  };
}

export type Call = Expression & { kind: 'call' };
export type BuiltIn = (lowering: Lowering, call: Call, build: Build) => Value;

export function checkArgumentCount({ name, args, at }: Call, counts: readonly number[]): void {
  if (counts.includes(args.length)) return;
  const noun = String(counts) === '1' ? 'argument' : 'arguments';
  throw errorAt(at, `${name} takes ${counts.join(' or ')} ${noun}, not ${args.length}`);
}

export function taking(counts: readonly number[], builtIn: BuiltIn): BuiltIn {
  return (lowering, call, build) => {
    checkArgumentCount(call, counts);
    return builtIn(lowering, call, build);
  };
}

/** What one run of the body of a loop or a function takes from MAXACTION. */
export function costOf({ isBundled }: SourceFile, body: Statement): number {
  return isBundled ? 0 : Math.max(1, body.kind === 'block' ? body.body.length : 1);
}
