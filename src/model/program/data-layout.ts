// Where everything is in a data area. It is stored data: a pinned area outlives a release.
//
// All fields are 64-bit words. A string is its length and then its bytes. A pointer to an element holds DATA_BASE
// plus its offset, and an area of zeros has no elements, no samples, and its lock free.
import { DataShape, Declaration, KeyType, bucketCount } from './data';

export const WORD = 8;
/** The address that microcode has for the area. A hit's own memory starts at 0. */
export const DATA_BASE = 1 << 28;
/** On the process engine, a thread's shard is a further area of the same layout, at this address. */
export const SHARD_BASE = 2 * DATA_BASE;
export const MAX_DATA_BYTES = 250 << 20;
/** No micro-instruction touches more bytes than this, and none starts within as many of the area's end. */
export const MAX_SPAN = 1 << 16;
/** The zeros from `listsEnd` on, which stand for a missing element. */
const ZEROS = 1 << 14;

/**
 * How the hits of one run share a variable: see docs/internals/microcode.md. `locked` needs the area's lock; the others
 * only that of the thread's shard. No hit changes a `constant`. Hits only add to a `sum`, each in its shard. The
 * elements of a `thread` array are in the shard of the thread whose id is among their keys. On the kernel engine a
 * `fixed` number needs no lock at all, since no handler changes it while probes are live.
 */
export const SHARINGS = ['locked', 'constant', 'sum', 'thread', 'fixed'] as const;
export type Sharing = (typeof SHARINGS)[number];

/** `OwnSums` in native/area/own_sums.h, which follows the last shard: its size, and its sums for each thread. */
export const OwnSums = { bytes: 257 << 12, count: 8 } as const;

/** The scalar numbers, by index, that each thread may add to with no lock at all. */
export function ownSums({ declarations }: DataShape, sharing: readonly Sharing[]): number[] {
  const isFit = (index: number): boolean =>
    sharing.at(index) === 'sum' && declarations[index].keys.length === 0 && declarations[index].value === 'number';
  return [...declarations.keys()].filter(isFit).slice(0, OwnSums.count);
}

/**
 * The first cache line is `LockHeader` in native/area/lock_word.h. `begun`, `failed` and `ended` say how far a script
 * has come. A handler sets `erred` when it prints an error, since a full ring may lose the record. `bank` is the half
 * of the kernel engine's sum shards that hits use. `sleepers` counts its lock holders that are waiting for a page.
 * `once` has a bit for each number that the instruction of that name has been given.
 */
export const AreaHeader = {
  lock: 0,
  isUsed: 16,
  stopped: 64,
  begun: 72,
  failed: 80,
  ended: 88,
  erred: 96,
  bank: 104,
  sleepers: 112,
  once: 120,
  size: 128,
} as const;

/** An array's root. After the first insertion, the root and the elements form a circular list by age. */
export const Root = { older: 0, newer: 8, count: 16, free: 24, used: 32, births: 40, buckets: 48 } as const;

/**
 * `chain` is the next with the same hash, or the next free one, and `link` the word that points at this one. `birth`
 * is 0 for a free element. `rank` is what it was last sorted by. After the value come the keys, the last one first.
 */
export const Element = { older: 0, newer: 8, chain: 16, link: 24, birth: 32, rank: 40, value: 48 } as const;

export const Statistic = { count: 0, sum: 8, min: 16, max: 24, squares: 32, buckets: 40 } as const;

export interface Placed extends Declaration {
  readonly index: number;
  /** The offset of a scalar's value, or of an array's root. */
  readonly root: number;
  readonly valueSize: number;
  /** These three are 0 for a scalar. There is a power of two of hash buckets. */
  readonly hashBuckets: number;
  readonly elementSize: number;
  readonly elements: number;
}

export interface DataLayout {
  readonly variables: readonly Placed[];
  /** Setting the bytes from the header up to here to their first values empties every variable. */
  readonly rootsEnd: number;
  /** The open loops' lists of elements lie between these. */
  readonly lists: number;
  readonly listsEnd: number;
  readonly size: number;
}

export function sizeOf(type: KeyType, stringMax: number): number {
  return type === 'number' ? WORD : WORD + Math.ceil(stringMax / WORD) * WORD;
}

export function keysSize({ keys }: Declaration, stringMax: number): number {
  return keys.reduce((sum, key) => sum + sizeOf(key, stringMax), 0);
}

function valueSizeOf({ value, histogram }: Declaration, stringMax: number): number {
  if (value !== 'statistic') return sizeOf(value, stringMax);
  return Statistic.buckets + (histogram ? bucketCount(histogram) * WORD : 0);
}

export function layOutData({ declarations, stringMax }: DataShape): DataLayout {
  let end: number = AreaHeader.size;
  const take = (bytes: number): number => {
    const start = end;
    end += bytes;
    return start;
  };
  const rooted = declarations.map((declaration, index) => {
    const valueSize = valueSizeOf(declaration, stringMax);
    const common = { ...declaration, index, valueSize };
    if (declaration.keys.length === 0) return { ...common, root: take(valueSize), hashBuckets: 0, elementSize: 0 };
    const hashBuckets = 2 ** Math.ceil(Math.log2(declaration.size));
    const elementSize = Element.value + valueSize + keysSize(declaration, stringMax);
    return { ...common, root: take(Root.buckets + hashBuckets * WORD), hashBuckets, elementSize };
  });
  const rootsEnd = end;
  const variables = rooted.map((each) => ({
    ...each,
    elements: each.elementSize && take(each.elementSize * each.size),
  }));
  // A loop takes a word for each element, and up to two if it is sorted.
  const sizes = declarations.map(({ keys, size }) => (keys.length > 0 ? size : 0));
  const largest = sizes.reduce((most, size) => Math.max(most, size), 0);
  const lists = take(sizes.reduce((sum, size) => sum + size, 4 * largest) * WORD);
  return { variables, rootsEnd, lists, listsEnd: end, size: end + ZEROS + MAX_SPAN };
}

export function haveSameShape(a: DataShape, b: DataShape): boolean {
  const describe = ({ stringMax, declarations }: DataShape): string =>
    JSON.stringify([
      stringMax,
      declarations.map(({ name, keys, value, size, wraps, histogram }) => {
        const range = histogram?.kind === 'linear' ? [histogram.low, histogram.high, histogram.step] : [];
        return [name, keys, value, size, wraps, histogram?.kind, range.join()];
      }),
    ]);
  return describe(a) === describe(b);
}
