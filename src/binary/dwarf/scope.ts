// The tree of a function's code: its blocks, and the copies of other functions that are inlined in it.
import { lazy } from '../../support/base/collections';
import { Range } from './addon';
import { Attribute, Tag } from './constants';
import { Die, contains } from './die';

const MAX_DEPTH = 256;

export class Scope {
  readonly ranges: readonly Range[];
  private knownChildren?: Scope[];
  private readonly depth: number;

  constructor(
    readonly die: Die,
    readonly parent?: Scope,
  ) {
    this.ranges = die.ranges();
    this.depth = parent ? parent.depth + 1 : 0;
  }

  get isInlined(): boolean {
    return this.die.tag === Tag.inlinedSubroutine;
  }

  /** The function or inlined copy that this block belongs to. */
  get instance(): Scope {
    return this.die.tag === Tag.lexicalBlock && this.parent ? this.parent.instance : this;
  }

  /** The real function that holds the code. */
  get outermost(): Scope {
    return this.parent?.outermost ?? this;
  }

  get name(): string {
    return this.instance.die.name ?? '?';
  }

  /** Where control enters it. A function with a cold part lists its main part first. */
  get entry(): bigint | undefined {
    const start = this.ranges.at(0)?.start;
    const stated = this.die.own(Attribute.entryPc);
    if (start === undefined || typeof stated !== 'bigint') return start;
    // DWARF 5 also allows a distance from the start.
    return contains(this.outermost.ranges, stated) ? stated : start + stated;
  }

  get children(): readonly Scope[] {
    const tags = this.depth < MAX_DEPTH ? [Tag.lexicalBlock, Tag.inlinedSubroutine] : [];
    return (this.knownChildren ??= this.die.children(...tags).map((die) => new Scope(die, this)));
  }

  /** This scope and all within it, outer ones first. */
  all(): Scope[] {
    return [this, ...this.children.flatMap((child) => child.all())];
  }

  /** The innermost block at the address, without entering inlined copies. */
  blockAt(address: bigint): Scope {
    const inner = this.children.find((child) => !child.isInlined && child.covers(address));
    return inner?.blockAt(address) ?? this;
  }

  /** The innermost block or inlined copy at the address. */
  innermostAt(address: bigint): Scope {
    return this.children.find((child) => child.covers(address))?.innermostAt(address) ?? this;
  }

  /** A block with no code of its own only groups others. */
  private covers(address: bigint): boolean {
    if (this.ranges.length > 0) return contains(this.ranges, address);
    return this.children.some((child) => child.covers(address));
  }

  /** Parameters and variables, with those that only the abstract entry lists: statics, and what was optimised out. */
  readonly variables = lazy((): readonly Die[] => {
    const declared = (die: Die): Die[] =>
      die
        .children(Tag.formalParameter, Tag.variable, Tag.parameterPack)
        .flatMap((child) => (child.tag === Tag.parameterPack ? child.children(Tag.formalParameter) : [child]));
    const byName = new Map<string, Die>();
    for (const die of this.die.origins().flatMap(declared)) {
      const { name } = die;
      if (name !== undefined && !byName.has(name)) byName.set(name, die);
    }
    return [...byName.values()];
  });
}
