// POSIX extended regular expressions, for `=~`, as an automaton that finds a match anywhere in a string.
import { UserError } from '../base/errors';

const MAX_NODES = 2000;
const MAX_STATES = 200;
/** A string's bytes are 1 to 255. These two stand before and after them. */
export const [END, START] = [0, 256];

const CLASSES: Readonly<Record<string, RegExp>> = {
  alpha: /[A-Za-z]/,
  digit: /\d/,
  alnum: /[A-Za-z\d]/,
  upper: /[A-Z]/,
  lower: /[a-z]/,
  xdigit: /[\dA-Fa-f]/,
  space: /[ \t-\r]/,
  blank: /[ \t]/,
  punct: /[!-/:-@[-`{-~]/,
  print: /[ -~]/,
  graph: /[!-~]/,
  cntrl: /[^ -~\x80-\xff]/,
};

type Accepts = (symbol: number) => boolean;

interface Node {
  readonly accepts?: Accepts;
  readonly next: Node[];
}

/** Builds the nodes of a part, given the one that follows it. It is called once for each repetition. */
type Part = (after: Node) => Node;

class Parser {
  private nodes = 0;

  constructor(private rest: string) {}

  whole(): Part {
    const part = this.alternatives();
    if (this.rest !== '') throw new UserError('the regular expression has a ")" without its "("');
    return part;
  }

  private take(pattern: RegExp): RegExpExecArray | undefined {
    const found = pattern.exec(this.rest) ?? undefined;
    this.rest = this.rest.slice(found?.[0].length ?? 0);
    return found;
  }

  private node(next: Node[], accepts?: Accepts): Node {
    if (++this.nodes > MAX_NODES) throw new UserError('the regular expression is too large');
    return { next, accepts };
  }

  private alternatives(): Part {
    const choices: Part[][] = [];
    do {
      const parts: Part[] = [];
      while (/^[^|)]/.test(this.rest)) parts.push(this.repeated());
      choices.push(parts);
    } while (this.take(/^\|/));
    return (after) => this.node(choices.map((parts) => parts.reduceRight((next, part) => part(next), after)));
  }

  private repeated(): Part {
    let part = this.atom();
    for (let found; (found = this.take(/^(?:[*+?]|\{(\d{1,3})(,(\d{0,3}))?\})/));) {
      const [mark, low, comma, high] = found;
      const least = mark === '+' ? 1 : Number(low ?? 0);
      const most = mark === '?' ? 1 : low === undefined || (comma && !high) ? Infinity : Number(high ?? low);
      part = this.repetition(part, least, most);
    }
    return part;
  }

  private repetition(part: Part, least: number, most: number): Part {
    return (after) => {
      let start = this.node([after]);
      if (most === Infinity) start.next.push(part(start));
      else for (let count = least; count < most; count++) start = this.node([part(start), after]);
      for (let count = 0; count < least; count++) start = part(start);
      return start;
    };
  }

  private atom(): Part {
    if (this.take(/^\(/)) {
      const inner = this.alternatives();
      if (!this.take(/^\)/)) throw new UserError('the regular expression has a "(" without its ")"');
      return inner;
    }
    const accepts = this.symbols();
    return (after) => this.node([after], accepts);
  }

  private symbols(): Accepts {
    const isByte = (symbol: number): boolean => symbol !== START && symbol !== END;
    const [, negated, members] = this.take(/^\[(\^?)(\]?(?:\[:\w+:\]|[^\]])*)\]/) ?? [];
    if (members !== undefined) {
      const tests = [...members.matchAll(/\[:(\w+):\]|([^])(?:-([^]))?/g)].map(([, name, low, high]) => {
        if (name !== undefined && !Object.hasOwn(CLASSES, name))
          throw new UserError(`there is no character class [:${name}:]`);
        return (character: string) =>
          name ? CLASSES[name].test(character) : character >= low && character <= (high ?? low);
      });
      return (symbol) =>
        isByte(symbol) && tests.some((test) => test(String.fromCharCode(symbol))) !== (negated === '^');
    }
    const [token] = this.take(/^(?:\\[^]|[^*+?[\\])/) ?? [];
    if (token === undefined) throw new UserError(`the regular expression cannot go on with "${this.rest}"`);
    if (token === '.') return isByte;
    const wanted = token === '^' ? START : token === '$' ? END : token.charCodeAt(token.length - 1);
    return (symbol) => symbol === wanted;
  }
}

/** By state and then by symbol up to 255: the next state, or `matched`. */
export interface Automaton {
  readonly start: number | 'matched';
  readonly moves: readonly (readonly (number | 'matched')[])[];
}

export function automatonOf(pattern: string): Automaton {
  const last: Node = { next: [] };
  const first = new Parser(pattern).whole()(last);
  const ids = new Map<Node, number>();
  const states = new Map<string, Node[]>();
  const numbers = new Map<string, number>();
  const stateOf = (seeds: Node[], anchor?: number): number | 'matched' => {
    // A match may begin anywhere; and any number of anchors hold at one end.
    const reached = new Set([first, ...seeds]);
    for (const node of reached)
      if (!node.accepts || (anchor !== undefined && node.accepts(anchor)))
        node.next.forEach((next) => reached.add(next));
    if (reached.has(last)) return 'matched';
    const waiting = [...reached].filter(({ accepts }) => accepts);
    const key = waiting
      .map((node) => ids.get(node) ?? ids.set(node, ids.size).size - 1)
      .sort()
      .join();
    if (!states.has(key)) numbers.set(key, states.set(key, waiting).size - 1);
    if (states.size > MAX_STATES) throw new UserError('the regular expression is too complex');
    return numbers.get(key) ?? 0;
  };
  const start = stateOf([], START);
  const moves = [];
  for (const waiting of states.values()) {
    const after = (symbol: number): Node[] => waiting.flatMap(({ accepts, next }) => (accepts?.(symbol) ? next : []));
    moves.push(Array.from({ length: START }, (_, symbol) => stateOf(after(symbol), symbol === END ? END : undefined)));
  }
  return { start, moves };
}
