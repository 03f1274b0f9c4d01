// From a script's probe, at one place, to the handlers that it needs.
import { Position } from '../../../model/program/diagnostic';
import { Action, Build, Handler, Value } from '../../tree/ir';
import { Pruner, localsReadIn } from '../../tree/prune';
import { Expansion, Written } from '../expand';
import { SourceFile } from '../library';
import { mistakesOf } from '../problems';
import { Statement } from '../syntax/tree';
import { lowerAction } from './actions';
import { libraryCall } from './functions';
import { Compilation, Frame, Lowering, newFrame } from './scope';
import { lowerValue } from './values';

function faultFrom(error: unknown, at: Position): Value {
  return { kind: 'fault', at, diagnostics: mistakesOf(error, at), mayVanish: false };
}

function loweringIn(frame: Frame, file: SourceFile): Lowering {
  const { budget } = frame.compilation;
  const lowering: Lowering = {
    frame,
    file,
    within: loweringIn,
    value(expression) {
      try {
        return budget.inside(expression.at, () => lowerValue(lowering, expression));
      } catch (error) {
        return faultFrom(error, expression.at);
      }
    },
    action(statement) {
      try {
        return budget.inside(statement.at, () => lowerAction(lowering, statement));
      } catch (error) {
        return new Build(statement.at).evaluate(faultFrom(error, statement.at));
      }
    },
  };
  return lowering;
}

/** The probe's body with the conditions, prologues and epilogues of its aliases. */
function lowerWhole(frame: Frame, place: Expansion, body: Written<Statement>, build: Build): Action {
  const guards = place.conditions.map(({ what, file }) =>
    build.when(loweringIn(frame, file).value(what), build.block(), build.jump('next')),
  );
  const lower = ({ what, file }: Written<Statement>): Action => loweringIn(frame, file).action(what);
  frame.prologue = {};
  const prologues = place.prologues.map(lower);
  frame.prologue = undefined;
  const parts = [...guards, ...prologues, ...[body, ...place.epilogues].map(lower)];
  return { kind: 'attempt', at: build.at, body: build.all(parts) };
}

/** The place's own handler and, if that uses `@entry`, one at the function's entry. */
export function lowerHandlers(
  compilation: Compilation,
  pruner: Pruner | undefined,
  place: Expansion,
  body: Written<Statement>,
  at: Position,
): Handler[] {
  const frame = { ...newFrame(compilation, place), probeBody: body.what };
  const build = new Build(at);
  const whole = lowerWhole(frame, place, body, build);
  const pruned = pruner?.prune(whole) ?? whole;

  const read = localsReadIn(pruned);
  const entries = frame.entries.filter(({ local }) => read.has(local));
  const restored: Action = { kind: 'attempt', at, body: build.all([...entries.map(({ restore }) => restore), pruned]) };
  const counting = (): Action =>
    build.evaluate(libraryCall(loweringIn(frame, body.file), at, '_count_suppressed_error', []));
  const guarded = (action: Action): Action =>
    compilation.suppressesHandlerErrors ? { kind: 'try', at, body: action, handler: counting() } : action;
  const own = { at, place, body: guarded(restored) };
  if (entries.length === 0 || place.entry === undefined) return [own];
  return [{ at, place: place.entry, body: guarded(build.all(entries.map(({ save }) => save))) }, own];
}
