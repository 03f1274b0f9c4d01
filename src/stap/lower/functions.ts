// Calls of the script's and the library's functions.
import { didYouMean } from '../../base/nearest';
import { KeyType } from '../../program/data';
import { Written } from '../expand';
import { Action, Build, Routine, TypeCell, Value } from '../ir';
import { errorAt } from '../problems';
import { Expression, FunctionDefinition, ScalarType } from '../syntax/tree';
import { embeddedCode } from './embedded';
import { Frame, Lowering, newFrame } from './scope';

type Definitions = readonly Written<FunctionDefinition>[];

const typeOf = (type: ScalarType | undefined): KeyType | undefined => (type === 'long' ? 'number' : type);

export function raise(build: Build, message: Value): Value {
  return build.instruction('Throw', undefined, [message, 'string']);
}

function cellsOf(
  { compilation }: Frame,
  definition: FunctionDefinition,
): (name: string, type?: ScalarType) => TypeCell {
  const cells = compilation.cells.get(definition) ?? new Map<string, TypeCell>();
  compilation.cells.set(definition, cells);
  return (name, type) => {
    const cell = cells.get(name) ?? new TypeCell(typeOf(type));
    cells.set(name, cell);
    return cell;
  };
}

/** Functions of one name are tried in turn, each until its `next`. */
function lowerBodies(caller: Lowering, definitions: Definitions, routine: Routine): boolean {
  const build = new Build(routine.at);
  let usesPlace = false;
  const attempts = definitions.map(({ what, file }): Action => {
    const cellOf = cellsOf(caller.frame, what);
    const own = what.parameters.map(({ name }, index) =>
      definitions.length > 1 ? { name, cell: cellOf(name) } : routine.parameters[index],
    );
    const locals = new Map(own.map((local) => [local.name, local]));
    const frame = {
      ...newFrame(caller.frame.compilation, caller.frame.place),
      locals,
      cellOf,
      routine,
      parameters: new Set(locals.keys()),
    };
    const copies = own.flatMap((local, index) =>
      local === routine.parameters[index] ? [] : build.set(build.local(local), build.local(routine.parameters[index])),
    );
    const body = caller.within(frame, file).action(what.body);
    usesPlace ||= frame.usesPlace;
    return { kind: 'attempt', at: what.at, body: build.block(...copies, body, build.jump('return')) };
  });
  const exhausted = raise(build, build.string(`every function named ${routine.name} ran "next"`));
  routine.body = build.block(...attempts, build.evaluate(exhausted));
  return usesPlace;
}

/** A function is compiled once for a unit, or once for each place if it asks which place that is. */
function routineFor(lowering: Lowering, definitions: Definitions): Routine {
  const { compilation, place } = lowering.frame;
  const [{ what: first }] = definitions;
  const instances = compilation.routines.get(first) ?? new Map<string, Routine>();
  compilation.routines.set(first, instances);
  const unit = `${place.match.module.type} ${place.match.module.name}`;
  const here = `${unit}\n${place.match.point}\n${place.name}`;
  const known = instances.get(unit) ?? instances.get(here);
  if (known) return known;

  const cellOf = cellsOf(lowering.frame, first);
  const routine: Routine = {
    name: first.name,
    at: first.at,
    files: definitions.map(({ file }) => file),
    parameters: first.parameters.map(({ name, type }) => ({ name, cell: cellOf(name, type) })),
    result: cellOf('', first.type),
    hasResult: first.type !== undefined,
    body: new Build(first.at).block(),
  };
  instances.set(here, routine);
  if (lowerBodies(lowering, definitions, routine)) compilation.placeBound.add(routine);
  else instances.set(unit, routine);
  return routine;
}

export function functionCall(
  lowering: Lowering,
  call: Expression & { kind: 'call' },
  builtIns: readonly string[],
): Value {
  const { frame, file } = lowering;
  const { name, at } = call;
  const named = frame.compilation.names.functions(name, file);
  if (named.length === 0) {
    throw errorAt(
      at,
      `there is no function "${name}"`,
      didYouMean(name, [...builtIns, ...frame.compilation.names.functionNames()]),
    );
  }
  const definitions = named.filter(({ what }) => what.parameters.length === call.args.length);
  if (definitions.length === 0) {
    const counts = [...new Set(named.map(({ what }) => what.parameters.length))].join(' or ');
    throw errorAt(at, `${name} takes ${counts} argument${counts === '1' ? '' : 's'}, not ${call.args.length}`);
  }

  const args = call.args.map((arg) => lowering.value(arg));
  const [{ what, file: home }] = definitions;
  if (what.body.kind === 'expression' && what.body.expression.kind === 'embedded') {
    const { code, isPure } = embeddedCode(what.body.expression.code, what.body.at, home);
    const [takes, gives] = [what.parameters.map(({ type }) => typeOf(type)), typeOf(what.type)];
    return { kind: 'raw', at, code, args, takes, gives, isPure: isPure && gives !== undefined };
  }
  const routine = routineFor(lowering, definitions);
  frame.usesPlace ||= frame.compilation.placeBound.has(routine);
  return { kind: 'call', at, routine, args };
}
