// Finds the function at an address among those of one unit, which may have thousands.
import { ascending, countUpTo } from '../../support/base/collections';
import { Scope } from './scope';

interface Entry {
  readonly start: bigint;
  readonly end: bigint;
  /** Of the function in its unit. */
  readonly index: number;
  /** The highest end of this range and those before it. Ranges overlap where a linker has folded equal functions. */
  reach: bigint;
}

export class FunctionRanges {
  private readonly entries: readonly Entry[];

  constructor(private readonly functions: readonly Scope[]) {
    this.entries = functions
      .flatMap(({ ranges }, index) => ranges.map(({ start, end }) => ({ start, end, index, reach: end })))
      .sort((a, b) => ascending(a.start, b.start));
    let reach = 0n;
    for (const entry of this.entries) entry.reach = reach = entry.end > reach ? entry.end : reach;
  }

  /** The unit's first function that holds the address. */
  at(address: bigint): Scope | undefined {
    const { entries, functions } = this;
    let first = functions.length;
    let next = countUpTo(entries, address, ({ start }) => start) - 1;
    for (; next >= 0 && entries[next].reach > address; next--) {
      if (entries[next].end > address) first = Math.min(first, entries[next].index);
    }
    return functions.at(first);
  }
}
