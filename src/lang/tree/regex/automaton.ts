// A deterministic automaton that finds a pattern's leftmost, longest match. A state is a list of the paths through the
// NFA that are still alive, best first. A move says which old path each new one continues, so that group marks follow.
import { remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { END, Node, Pattern, START } from './pattern';

const MAX_STATES = 200;

export interface Continuation {
  /** An index into the paths of the previous state; absent if the path starts here. */
  readonly from?: number;
  /** The marks that the path passes in this move. */
  readonly marks: readonly number[];
}

export interface Move {
  /** The next state; absent if the search is over. */
  readonly to?: number;
  readonly paths: readonly Continuation[];
  /** A match that ends here, and is better than any before. */
  readonly match?: Continuation;
}

export interface Automaton {
  readonly start: Move;
  /** By state, and then by symbol up to 255. */
  readonly moves: readonly (readonly Move[])[];
}

interface Path extends Continuation {
  readonly node: Node;
  /** Paths that started at the same position have the same age. The earliest have 0. */
  readonly age: number;
}

interface State {
  readonly paths: readonly Path[];
  readonly hasMatched: boolean;
}

/** The epsilon closure: follows the paths to the nodes that take a symbol. Any number of `anchor` nodes are passed. */
function settle(seeds: readonly Path[], last: Node, anchor?: number): { paths: Path[]; match?: Path } {
  const [paths, seen] = [[] as Path[], new Set<Node>()];
  let match: Path | undefined;
  for (const pending = seeds.toReversed(); pending.length > 0;) {
    const path = pending.pop() as Path;
    const { node } = path;
    if (seen.has(node)) continue;
    seen.add(node);
    if (path.age > (match?.age ?? Infinity)) continue;
    if (node === last) match = path;
    if (node.accepts && (anchor === undefined || !node.accepts(anchor))) {
      paths.push(path);
      continue;
    }
    const marks = node.mark === undefined ? path.marks : [...path.marks, node.mark];
    for (const next of node.next.toReversed()) pending.push({ ...path, node: next, marks });
  }
  return { paths, match };
}

/** Without `keepsMarks` the automaton stops at the first match, and its moves have no paths. */
export function automatonOf({ first, last }: Pattern, keepsMarks: boolean): Automaton {
  const ids = new Map<Node, number>();
  const numbers = new Map<string, number>();
  const states: State[] = [];
  const idOf = ({ node }: Path): number => remembered(ids, node, () => ids.size);
  const numberOf = (state: State): number => {
    const names = keepsMarks ? state.paths.map((path) => `${idOf(path)} ${path.age}`) : state.paths.map(idOf).sort();
    const number = remembered(numbers, `${state.hasMatched} ${names}`, () => states.push(state) - 1);
    if (states.length > MAX_STATES) throw new UserError('the regular expression is too complex');
    return number;
  };
  const moveFrom = (state: State, taking: readonly number[], anchor?: number): Move => {
    const seeds = taking.flatMap((from): Path[] =>
      state.paths[from].node.next.map((node) => ({ node, from, marks: [], age: state.paths[from].age })),
    );
    if (!state.hasMatched) seeds.push({ node: first, marks: [], age: state.paths.length });
    const { paths, match } = settle(seeds, last, anchor);
    const hasMatched = state.hasMatched || match !== undefined;
    const isOver = anchor === END || (hasMatched && (!keepsMarks || paths.length === 0));
    const ages = [...new Set(paths.map(({ age }) => age))];
    const bare = ({ from, marks }: Path): Continuation => (keepsMarks ? { from, marks } : { marks: [] });
    return {
      to: isOver
        ? undefined
        : numberOf({ hasMatched, paths: paths.map((path) => ({ ...path, age: ages.indexOf(path.age) })) }),
      paths: keepsMarks && !isOver ? paths.map(bare) : [],
      match: match && bare(match),
    };
  };

  const start = moveFrom({ paths: [], hasMatched: false }, [], START);
  const moves: Move[][] = [];
  for (const state of states) {
    const known = new Map<string, Move>();
    const moveAt = (symbol: number): Move => {
      const taking = state.paths.flatMap(({ node }, index) => (node.accepts?.(symbol) ? index : []));
      if (symbol === END) return moveFrom(state, taking, END);
      return remembered(known, taking.join(), () => moveFrom(state, taking));
    };
    moves.push(Array.from({ length: START }, (_, symbol) => moveAt(symbol)));
  }
  return { start, moves };
}
