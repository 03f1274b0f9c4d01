// The variables that an alias cannot give here. Its prologue does not assign them, and reading one is an error.
import { remembered } from '../../../support/base/collections';
import { Diagnostic, Position, errorAt } from '../../../model/program/diagnostic';
import { Routine, Tree, Value, childrenOf } from '../../tree/ir';
import { Pruner } from '../../tree/prune';
import { BuiltIn, Frame, Lowering } from './scope';

const routineLacks = new WeakMap<Routine, Diagnostic | undefined>();

function lackInRoutine(routine: Routine): Diagnostic | undefined {
  return remembered(routineLacks, routine, () => {
    // The entry ends the search of a function that calls itself.
    routineLacks.set(routine, undefined);
    return lackIn(routine.body) && lackIn(new Pruner().prune(routine.body));
  });
}

/** The first thing that the target lacks, of those that the tree and its callees read. */
function lackIn(tree: Tree): Diagnostic | undefined {
  if (tree.kind === 'fault') return tree.mayVanish ? tree.diagnostics[0] : undefined;
  for (const child of childrenOf(tree)) {
    const lack = lackIn(child);
    if (lack) return lack;
  }
  return tree.kind === 'call' ? lackInRoutine(tree.routine) : undefined;
}

/** In a prologue: why a variable that gets this value is lacking. */
export function lackOf({ prologue }: Frame, value: Value): Diagnostic | undefined {
  return prologue && (prologue.lack ?? lackIn(value));
}

/** In a prologue, whatever is assigned under a condition that cannot be read is lacking too. */
export function underCondition<Result>(frame: Frame, condition: Value, lower: () => Result): Result {
  const { prologue } = frame;
  frame.prologue = prologue && { lack: lackOf(frame, condition) };
  const result = lower();
  frame.prologue = prologue;
  return result;
}

/** What reading a lacking variable gives. A bundled alias passes the cause on to those that it makes from this one. */
export function lackingValue({ frame, file }: Lowering, name: string, lack: Diagnostic, at: Position): Value {
  const { place, compilation } = frame;
  const read = file.isBundled
    ? lack
    : { ...lack, at, message: `${place.name} lacks the variable "${name}": ${lack.message}` };
  return { kind: 'fault', at, diagnostics: [read], mayVanish: true, isSkipped: compilation.skipsBadVariables };
}

/** `name = @_lacking("why")` marks a variable that SystemTap's alias has and ours cannot give. */
export const lacking: BuiltIn = (_lowering, { args: [why], at }) => {
  if (why.kind !== 'string') throw errorAt(why.at, '@_lacking takes the cause, as a string in quotes');
  return { kind: 'fault', at, diagnostics: [{ severity: 'error', at, message: why.value }], mayVanish: true };
};
