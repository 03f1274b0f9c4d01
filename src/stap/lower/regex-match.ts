// `=~`: a function for each pattern, which runs its automaton.
import { remembered } from '../../base/collections';
import { Action, Build, Routine, Storage, TypeCell, Value } from '../ir';
import { errorAt } from '../problems';
import { Continuation, Move, automatonOf } from '../regex/automaton';
import { END, parsePattern } from '../regex/pattern';
import { Expression, nodesIn } from '../syntax/tree';
import { libraryCall } from './functions';
import { Lowering } from './scope';

const GROUP_READERS = ['matched', 'matched_str', 'ngroups'];
/** As tapset/regex.stp has it. */
const MAX_GROUPS = 64;
/** A word holds the positions of four marks, each counted from 1, so that 0 is one that was not passed. */
const [MARK_BITS, MARKS_IN_WORD] = [16n, 4];
const MARK_MASK = (1n << MARK_BITS) - 1n;

/** Picks by halves among runs of equal outcomes, each given by its first value. */
function search(build: Build, subject: Value, runs: readonly [number, Action][]): Action {
  if (runs.length <= 1) return runs.at(0)?.[1] ?? build.block();
  const half = runs.length >> 1;
  const isLow = build.binary(subject, '<', build.number(runs[half][0]));
  return build.when(isLow, search(build, subject, runs.slice(0, half)), search(build, subject, runs.slice(half)));
}

/** The locals that hold the marks of each open way, and of the best match. */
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
  follow({ ways, match }: Move, position: Value): Action[] {
    const { build } = this;
    const assign = (name: string, way: Continuation): Action[] =>
      this.words.map((word) => build.set(this.local(name, word), this.after(way, word, position)));
    const changed = [...ways.entries()].filter(([index, { from, marks }]) => from !== index || marks.length > 0);
    return [
      ...(match ? assign('match', match) : []),
      ...changed.flatMap(([index, way]) => assign(`new ${index}`, way)),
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

  private local(way: string | number, word: number): Storage {
    return remembered(this.locals, `${way} ${word}`, () => this.build.local());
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

function matcherOf(lowering: Lowering, build: Build, source: string, keepsGroups: boolean): Routine {
  const pattern = parsePattern(source);
  if (keepsGroups && pattern.groups > MAX_GROUPS)
    throw errorAt(build.at, `matched() keeps ${MAX_GROUPS} groups at most`);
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
    lowering.frame.compilation.budget.spend(build.at, runs.length * (1 + row[1].ways.length));
    return [number, search(build, byte, runs)];
  });
  const round = build.block(
    build.set(byte, build.instruction('StrAt', 'number', [text, 'string'], [index, 'number'])),
    search(build, state, byState),
  );
  const [condition, step] = [build.binary(state, '>=', build.number(0)), build.set(index, build.number(1), '+')];
  const call = (name: string, ...args: Value[]): Action => build.evaluate(libraryCall(lowering, build.at, name, args));
  const keepGroups = (): Action[] => {
    const keep = (_: unknown, group: number): Action =>
      call('_keep_group', text, marks.ofMatch(2 * group), marks.ofMatch(2 * group + 1));
    return [call('_forget_groups'), build.when(found, build.block(...Array.from({ length: pattern.groups }, keep)))];
  };
  const body = build.block(
    make(start, plus(1)),
    { kind: 'loop', at: build.at, condition, step, body: round, cost: 0 },
    ...(keepsGroups ? keepGroups() : []),
    { kind: 'return', at: build.at, value: found },
  );
  return {
    name: 'regex',
    at: build.at,
    files: [],
    parameters: [text.local],
    result: new TypeCell('number'),
    hasResult: true,
    depth: 0,
    body: build.block({ kind: 'attempt', at: build.at, body }),
  };
}

/** Keeping the groups costs a hit much, so only a file that asks for them does. */
function readsGroups({ frame: { compilation }, file }: Lowering): boolean {
  const reads = (script: object): boolean =>
    remembered(compilation.groupReaders, script, () =>
      [...nodesIn(script)].some((node) => node.kind === 'call' && GROUP_READERS.includes(node.name)),
    );
  return !file.isOwn && (reads(file.script) || reads(compilation.names.main.script));
}

/** 1 if the pattern matches somewhere in the string, else 0. */
export function regexMatch(lowering: Lowering, text: Value, pattern: Expression): Value {
  if (pattern.kind !== 'string') throw errorAt(pattern.at, 'a regular expression must be a string in quotes');
  const keepsGroups = readsGroups(lowering);
  const routine = remembered(lowering.frame.compilation.matchers, `${keepsGroups} ${pattern.value}`, () =>
    matcherOf(lowering, new Build(pattern.at), pattern.value, keepsGroups),
  );
  routine.parameters[0].cell.join(new TypeCell('string'));
  return { kind: 'call', at: pattern.at, routine, args: [text] };
}
