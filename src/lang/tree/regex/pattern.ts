// Parses a POSIX extended regular expression into an NFA.
import { UserError } from '../../../support/base/errors';
import { BOUNDS } from '../bounds';

const MAX_NODES = 2000;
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

export interface Node {
  /** Absent for a node that consumes no symbol. */
  readonly accepts?: Accepts;
  /** Group n starts at the mark 2n, and ends at the next. */
  readonly mark?: number;
  /** The successors, the preferred one first. */
  readonly next: Node[];
}

export interface Pattern {
  readonly first: Node;
  readonly last: Node;
  /** The number of groups, counting the whole match as group 0. */
  readonly groups: number;
}

/** Builds the nodes of a part, given the one that follows it. It is called once for each repetition. */
type Part = (after: Node) => Node;

class Parser {
  groups = 0;
  private nodes = 0;

  constructor(private rest: string) {}

  whole(): Part {
    const part = this.group();
    if (this.rest !== '') throw new UserError('the regular expression has a ")" without its "("');
    return part;
  }

  private take(pattern: RegExp): RegExpExecArray | undefined {
    const found = pattern.exec(this.rest) ?? undefined;
    this.rest = this.rest.slice(found?.[0].length ?? 0);
    return found;
  }

  private node(next: Node[], what?: Pick<Node, 'accepts' | 'mark'>): Node {
    if (++this.nodes > MAX_NODES) throw new UserError('the regular expression is too large');
    return { next, ...what };
  }

  private group(): Part {
    const mark = 2 * this.groups++;
    const inner = this.alternatives();
    return (after) => this.node([inner(this.node([after], { mark: mark + 1 }))], { mark });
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
      if (most === Infinity) start.next.unshift(part(start));
      else for (let count = least; count < most; count++) start = this.node([part(start), after]);
      for (let count = 0; count < least; count++) start = part(start);
      return start;
    };
  }

  private atom(): Part {
    if (this.take(/^\(/)) {
      const inner = this.group();
      if (!this.take(/^\)/)) throw new UserError('the regular expression has a "(" without its ")"');
      return inner;
    }
    const accepts = this.symbols();
    return (after) => this.node([after], { accepts });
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

export function parsePattern(text: string): Pattern {
  if (text.length > BOUNDS.regexBytes)
    throw new UserError(`the regular expression is longer than ${BOUNDS.regexBytes} bytes`);
  const last: Node = { next: [] };
  const parser = new Parser(text);
  return { first: parser.whole()(last), last, groups: parser.groups };
}
