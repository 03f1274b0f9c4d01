// A routine that runs the automaton of a regular expression.
import { remembered } from '../../../support/base/collections';
import { Budget } from '../bounds';
import { Action, Build, Routine, Storage, TypeCell, Value } from '../ir';
import { Continuation, Move, automatonOf } from './automaton';
import { END, Pattern } from './pattern';

/** A word holds the positions of four marks, each counted from 1, so that 0 is one that was not passed. */
const [MARK_BITS, MARKS_IN_WORD] = [16n, 4];
const MARK_MASK = (1n << MARK_BITS) - 1n;

/** A binary search among runs of values with the same action. Each run is given by its first value. */
function search(build: Build, subject: Value, runs: readonly [number, Action][]): Action {
  if (runs.length <= 1) return runs.at(0)?.[1] ?? build.block();
  const half = runs.length >> 1;
  const isLow = build.binary(subject, '<', build.number(runs[half][0]));
  return build.when(isLow, search(build, subject, runs.slice(0, half)), search(build, subject, runs.slice(half)));
}

/** The locals that hold the marks of each live path, and of the best match. */
class Marks {
  private readonly locals = new Map<string, Storage>();
  private readonly words: number[];

  constructor(
    private readonly build: Build,
    groups: number,
  ) {
    this.words = Array.from({ length: Math.ceil((2 * groups) / MARKS_IN_WORD) }, (_, word) => word);
  }

  /** `position` counts from 1. */
  follow({ paths, match }: Move, position: Value): Action[] {
    const { build } = this;
    const assign = (name: string, path: Continuation): Action[] =>
      this.words.map((word) => build.set(this.local(name, word), this.after(path, word, position)));
    const changed = [...paths.entries()].filter(([index, { from, marks }]) => from !== index || marks.length > 0);
    return [
      ...(match ? assign('match', match) : []),
      ...changed.flatMap(([index, path]) => assign(`new ${index}`, path)),
      ...changed.flatMap(([index]) =>
        this.words.map((word) => build.set(this.local(index, word), this.local(`new ${index}`, word))),
      ),
    ];
  }

  ofMatch(mark: number): Value {
    const { build } = this;
    const word = this.local('match', Math.floor(mark / MARKS_IN_WORD));
    const shifted = build.binary(word, '>>>', build.number(BigInt(mark % MARKS_IN_WORD) * MARK_BITS));
    return build.binary(shifted, '&', build.number(MARK_MASK));
  }

  private local(path: string | number, word: number): Storage {
    return remembered(this.locals, `${path} ${word}`, () => this.build.local());
  }

  private after({ from, marks }: Continuation, word: number, position: Value): Value {
    const { build } = this;
    const ones = marks
      .filter((mark) => Math.floor(mark / MARKS_IN_WORD) === word)
      .reduce((sum, mark) => sum | (1n << (BigInt(mark % MARKS_IN_WORD) * MARK_BITS)), 0n);
    const old = from === undefined ? build.number(0) : this.local(from, word);
    if (ones === 0n) return old;
    const kept = build.binary(old, '&', build.number(BigInt.asIntN(64, ~(ones * MARK_MASK))));
    return build.binary(kept, '|', build.binary(position, '*', build.number(ones)));
  }
}

/** How a front end stores the groups of a match. Positions count from 1, and are 0 for a group that took no part. */
interface GroupStore {
  forget(): Action;
  keep(text: Value, start: Value, end: Value): Action;
}

/** The routine takes a string, and returns 1 if the pattern matches somewhere in it, else 0. */
export function matcherOf(pattern: Pattern, build: Build, budget: Budget, groups?: GroupStore): Routine {
  const keepsGroups = groups !== undefined;
  const { start, moves } = automatonOf(pattern, keepsGroups);
  const marks = new Marks(build, keepsGroups ? pattern.groups : 0);
  const [text, index, byte, state, found] = Array.from({ length: 5 }, () => build.local());
  const plus = (amount: number): Value => build.binary(index, '+', build.number(amount));
  const make = (move: Move, position: Value): Action =>
    build.block(
      ...marks.follow(move, position),
      ...(move.match ? [build.set(found, build.number(1))] : []),
      build.set(state, build.number(move.to ?? -1)),
    );
  const byState = moves.map((row, number): [number, Action] => {
    const runs = row.flatMap((move, symbol): [number, Action][] =>
      move === row[symbol - 1] ? [] : [[symbol, make(move, plus(symbol === END ? 1 : 2))]],
    );
    budget.spend(build.at, runs.length * (1 + row[1].paths.length));
    return [number, search(build, byte, runs)];
  });
  const round = build.block(
    build.set(byte, build.instruction('StrAt', 'number', [text, 'string'], [index, 'number'])),
    search(build, state, byState),
  );
  const [condition, step] = [build.binary(state, '>=', build.number(0)), build.set(index, build.number(1), '+')];
  const keepGroups = (store: GroupStore): Action[] => {
    const keep = (_: unknown, group: number): Action =>
      store.keep(text, marks.ofMatch(2 * group), marks.ofMatch(2 * group + 1));
    return [store.forget(), build.when(found, build.all(Array.from({ length: pattern.groups }, keep)))];
  };
  const body = build.block(
    make(start, plus(1)),
    build.loop(condition, step, round, 0),
    ...(groups ? keepGroups(groups) : []),
    { kind: 'return', at: build.at, value: found },
  );
  return {
    name: 'regex',
    at: build.at,
    isInternal: true,
    parameters: [text.local],
    result: new TypeCell('number'),
    hasResult: true,
    depth: 0,
    body: build.block({ kind: 'attempt', at: build.at, body }),
  };
}
