// A deterministic automaton that finds a pattern's leftmost, longest match. A state is a list of the ways to match that
// are still open, best first; a move says which old way each new one continues, so that marks can follow them.
import { remembered } from '../../base/collections';
import { UserError } from '../../base/errors';
import { END, Node, Pattern, START } from './pattern';

const MAX_STATES = 200;

export interface Continuation {
  /** An index into the ways of the state before; absent if it starts here. */
  readonly from?: number;
  /** Those that it has passed since. */
  readonly marks: readonly number[];
}

export interface Move {
  /** Absent if nothing more is to be found. */
  readonly to?: number;
  readonly ways: readonly Continuation[];
  /** A match that ends here, and is better than any before. */
  readonly match?: Continuation;
}

export interface Automaton {
  readonly start: Move;
  /** By state, and then by symbol up to 255. */
  readonly moves: readonly (readonly Move[])[];
}

interface Way extends Continuation {
  readonly node: Node;
  /** Ways that started at one position have one age. The earliest has 0. */
  readonly age: number;
}

interface State {
  readonly ways: readonly Way[];
  readonly hasMatched: boolean;
}

/** Follows the ways to the nodes that wait for a symbol. Any number of anchors hold at one end of the string. */
function settle(seeds: readonly Way[], last: Node, anchor?: number): { ways: Way[]; match?: Way } {
  const [ways, seen] = [[] as Way[], new Set<Node>()];
  let match: Way | undefined;
  for (const pending = seeds.toReversed(); pending.length > 0;) {
    const way = pending.pop() as Way;
    const { node } = way;
    if (seen.size === seen.add(node).size || way.age > (match?.age ?? Infinity)) continue;
    if (node === last) match = way;
    if (node.accepts && (anchor === undefined || !node.accepts(anchor))) {
      ways.push(way);
      continue;
    }
    const marks = node.mark === undefined ? way.marks : [...way.marks, node.mark];
    for (const next of node.next.toReversed()) pending.push({ ...way, node: next, marks });
  }
  return { ways, match };
}

/** Without `keepsMarks` it stops at the first match, and its moves have no ways. */
export function automatonOf({ first, last }: Pattern, keepsMarks: boolean): Automaton {
  const ids = new Map<Node, number>();
  const numbers = new Map<string, number>();
  const states: State[] = [];
  const idOf = ({ node }: Way): number => remembered(ids, node, () => ids.size);
  const numberOf = (state: State): number => {
    const names = keepsMarks ? state.ways.map((way) => `${idOf(way)} ${way.age}`) : state.ways.map(idOf).sort();
    const number = remembered(numbers, `${state.hasMatched} ${names}`, () => states.push(state) - 1);
    if (states.length > MAX_STATES) throw new UserError('the regular expression is too complex');
    return number;
  };
  const moveFrom = (state: State, taking: readonly number[], anchor?: number): Move => {
    const seeds = taking.flatMap((from): Way[] =>
      state.ways[from].node.next.map((node) => ({ node, from, marks: [], age: state.ways[from].age })),
    );
    if (!state.hasMatched) seeds.push({ node: first, marks: [], age: state.ways.length });
    const { ways, match } = settle(seeds, last, anchor);
    const hasMatched = state.hasMatched || match !== undefined;
    const isOver = anchor === END || (hasMatched && (!keepsMarks || ways.length === 0));
    const ages = [...new Set(ways.map(({ age }) => age))];
    const bare = ({ from, marks }: Way): Continuation => (keepsMarks ? { from, marks } : { marks: [] });
    return {
      to: isOver
        ? undefined
        : numberOf({ hasMatched, ways: ways.map((way) => ({ ...way, age: ages.indexOf(way.age) })) }),
      ways: keepsMarks && !isOver ? ways.map(bare) : [],
      match: match && bare(match),
    };
  };

  const start = moveFrom({ ways: [], hasMatched: false }, [], START);
  const moves: Move[][] = [];
  for (const state of states) {
    const known = new Map<string, Move>();
    const moveAt = (symbol: number): Move => {
      const taking = state.ways.flatMap(({ node }, index) => (node.accepts?.(symbol) ? index : []));
      if (symbol === END) return moveFrom(state, taking, END);
      return remembered(known, taking.join(), () => moveFrom(state, taking));
    };
    moves.push(Array.from({ length: START }, (_, symbol) => moveAt(symbol)));
  }
  return { start, moves };
}
