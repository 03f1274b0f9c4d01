import { Action, Build, Value } from '../ir';
import { errorAt } from '../problems';
import { Automaton, END, automatonOf } from '../regex';
import { Expression } from '../syntax/tree';

const MATCHED = -1;

/** Picks by halves among runs of equal outcomes, each given by its first value. */
function search(build: Build, subject: Value, runs: readonly [number, Action][]): Action {
  if (runs.length === 1) return runs[0][1];
  const half = runs.length >> 1;
  const isLow = build.binary(subject, '<', build.number(runs[half][0]));
  return build.when(isLow, search(build, subject, runs.slice(0, half)), search(build, subject, runs.slice(half)));
}

/** 1 if the pattern matches somewhere in the string, else 0. */
export function regexMatch(build: Build, text: Value, pattern: Expression): Value {
  if (pattern.kind !== 'string') throw errorAt(pattern.at, 'a regular expression must be a string in quotes');
  const { start, moves } = automatonOf(pattern.value);
  const [held, index, byte, state] = [build.local(), build.local(), build.local(), build.local()];
  const go = (to: Automaton['start']): Action => build.set(state, build.number(to === 'matched' ? MATCHED : to));
  const byState = moves.map((row, number): [number, Action] => {
    const runs = row.flatMap((to, symbol): [number, Action][] => (to === row[symbol - 1] ? [] : [[symbol, go(to)]]));
    return [number, search(build, byte, runs)];
  });
  const round = build.block(
    build.set(byte, build.instruction('StrAt', 'number', [held, 'string'], [index, 'number'])),
    byState.length > 0 ? search(build, state, byState) : build.block(),
    build.when(build.binary(byte, '==', build.number(END)), build.jump('break')),
  );
  const isMatched = (operator: string): Value => build.binary(state, operator, build.number(MATCHED));
  const loop: Action = {
    kind: 'loop',
    at: build.at,
    condition: isMatched('!='),
    step: build.set(index, build.number(1), '+'),
    body: round,
    cost: 0,
  };
  return build.sequence(
    build.block(build.set(held, text), build.set(index, build.number(0)), go(start), loop),
    isMatched('=='),
  );
}
