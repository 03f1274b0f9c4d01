// Calls of the script's and the library's functions.
import { append, remembered } from '../../../support/base/collections';
import { KeyType } from '../../../model/program/data';
import { Position, errorAt } from '../../../model/program/diagnostic';
import { Action, Build, Routine, TypeCell, Value } from '../../tree/ir';
import { Written } from '../expand';
import { needsGuruMode } from '../problems';
import { FunctionDefinition, ScalarType } from '../syntax/tree';
import { embeddedCode } from './embedded';
import { Call, Frame, Lowering, checkArgumentCount, costOf, newFrame } from './scope';

type Definitions = readonly Written<FunctionDefinition>[];

/** Bundled functions with this prefix write to the target, so only guru mode allows them. */
const WRITER_PREFIX = 'set_';

const typeOf = (type: ScalarType | undefined): KeyType | undefined => (type === 'long' ? 'number' : type);

export function raise(build: Build, message: Value): Value {
  return build.instruction('Throw', undefined, [message, 'string']);
}

function cellsOf(
  { compilation }: Frame,
  definition: FunctionDefinition,
): (name: string, type?: ScalarType) => TypeCell {
  const cells = remembered(compilation.cells, definition, () => new Map<string, TypeCell>());
  return (name, type) => remembered(cells, name, () => new TypeCell(typeOf(type)));
}

/** Overloads are tried in turn: `next` passes on to the following one. Returns whether any depends on the place. */
function lowerBodies(caller: Lowering, definitions: Definitions, routine: Routine, at: Position): boolean {
  const build = new Build(routine.at);
  let usesPlace = false;
  const attempts = definitions.map(({ what, file }): Action => {
    const cellOf = cellsOf(caller.frame, what);
    const own = what.parameters.map(({ name }, index) =>
      definitions.length > 1 ? { name, cell: cellOf(name) } : routine.parameters[index],
    );
    const locals = new Map(own.map((local) => [local.name, local]));
    const frame: Frame = {
      ...newFrame(caller.frame.compilation, caller.frame.place),
      locals,
      cellOf,
      routine,
      calledAt: file.isBundled ? (caller.frame.calledAt ?? at) : undefined,
      parameters: new Set(locals.keys()),
    };
    const copies = own.flatMap((local, index) =>
      local === routine.parameters[index] ? [] : build.set(build.local(local), build.local(routine.parameters[index])),
    );
    const body = caller.within(frame, file).action(what.body);
    usesPlace ||= frame.usesPlace;
    // Nested calls can multiply as loops do, so they cost MAXACTION. A leaf function is covered by its caller's cost.
    const cost = frame.callsOthers ? costOf(file, what.body) : 0;
    const spending: Action[] = cost > 0 ? [{ kind: 'spend', at: what.at, cost }] : [];
    return { kind: 'attempt', at: what.at, body: build.all([...spending, ...copies, body, build.jump('return')]) };
  });
  const exhausted = raise(build, build.string(`every function named ${routine.name} ran "next"`));
  routine.body = build.all([...attempts, build.evaluate(exhausted)]);
  return usesPlace;
}

/** A function is compiled once for a unit, or once for each place or family if it asks which place that is. */
function routineFor(lowering: Lowering, definitions: Definitions, at: Position): Routine {
  const { compilation, place } = lowering.frame;
  const [{ what: first }] = definitions;
  const instances = remembered(compilation.routines, first, () => new Map<string, Routine>());
  const unit = `${place.module.type} ${place.module.name}`;
  const here = [unit, place.locationText, place.point, place.func, place.name, place.family?.id].join('\n');
  const known = instances.get(unit) ?? instances.get(here);
  if (known) return known;

  const cellOf = cellsOf(lowering.frame, first);
  const routine: Routine = {
    name: first.name,
    at: first.at,
    isInternal: definitions.every(({ file }) => file.isBundled),
    parameters: first.parameters.map(({ name, type }) => ({ name, cell: cellOf(name, type) })),
    result: cellOf('', first.type),
    hasResult: first.type !== undefined,
    depth: 0,
    body: new Build(first.at).block(),
  };
  instances.set(here, routine);
  for (const { file } of definitions) append(compilation.names.definingFiles, routine, file);
  const { budget, unfinished } = compilation;
  const { deepest } = budget;
  budget.deepest = budget.depth;
  unfinished.add(routine);
  if (lowerBodies(lowering, definitions, routine, at)) compilation.placeBound.add(routine);
  else instances.set(unit, routine);
  unfinished.delete(routine);
  routine.depth = budget.deepest - budget.depth;
  budget.deepest = deepest;
  return routine;
}

function callOf(lowering: Lowering, at: Position, definitions: Definitions, args: readonly Value[]): Value {
  const { frame, file } = lowering;
  const { compilation } = frame;
  const [{ what, file: home }] = definitions;
  if (home.isBundled && !file.isBundled && !compilation.guruMode && what.name.startsWith(WRITER_PREFIX))
    throw needsGuruMode(at, `${what.name} writes to the target`);
  if (what.body.kind === 'expression' && what.body.expression.kind === 'embedded') {
    const { code, isPure } = embeddedCode(what.body.expression.code, what.body.at, home);
    const [takes, gives] = [what.parameters.map(({ type }) => typeOf(type)), typeOf(what.type)];
    return { kind: 'raw', at: frame.calledAt ?? at, code, args, takes, gives, isPure: isPure && gives !== undefined };
  }
  const routine = routineFor(lowering, definitions, at);
  compilation.budget.reach(at, routine.depth);
  // With mutual recursion the callee is still being lowered, and may yet turn out to depend on the place.
  const mayNeedPlace = compilation.unfinished.has(routine) && routine !== frame.routine;
  frame.usesPlace ||= mayNeedPlace || compilation.placeBound.has(routine);
  frame.callsOthers ||= !home.isBundled;
  return { kind: 'call', at, routine, args };
}

/** Calls a function of the bundled library, even if the script defines one of the same name. */
export function libraryCall(lowering: Lowering, at: Position, name: string, args: readonly Value[]): Value {
  const { names } = lowering.frame.compilation;
  const [home] = names.library.filesDefining('function', name).filter(({ isBundled }) => isBundled);
  return callOf(lowering, at, names.functions(name, home), args);
}

export function functionCall(lowering: Lowering, call: Call, builtIns: () => Iterable<string>): Value {
  const { name, at, args } = call;
  const { names, problems, budget } = lowering.frame.compilation;
  const named = names.functions(name, lowering.file);
  budget.spend(at, named.length);
  if (named.length === 0) {
    const hint = problems.hintFor('function', name, () => [...builtIns(), ...names.functionNames()]);
    throw errorAt(at, `there is no function "${name}"`, hint);
  }
  const definitions = named.filter(({ what }) => what.parameters.length === args.length);
  checkArgumentCount(call, [...new Set(named.map(({ what }) => what.parameters.length))]);
  const values = args.map((arg) => lowering.value(arg));
  return callOf(lowering, at, definitions, values);
}
