// Reads declared variables from a copy of a data area. Even on corrupt data, it terminates and stays in bounds.
import { Declaration, Extractor, KeyType } from './data';
import { DATA_BASE, Element, Placed, Root, Statistic, WORD } from './data-layout';

/** Only `count` and `sum` mean anything without samples. `buckets` is empty without a histogram. */
export interface Summary extends Readonly<Record<Extractor, bigint>> {
  readonly squares: bigint;
  readonly buckets: readonly bigint[];
}

export interface Entry {
  readonly keys: readonly (bigint | Buffer)[];
  readonly value: bigint | Buffer | Summary;
}

export interface DeclaredValue {
  readonly declaration: Declaration;
  /** The oldest first. A scalar has one, with no keys. */
  readonly entries: readonly Entry[];
  /** How many elements from shards the array had no room for, if any. */
  readonly lost?: number;
}

function readPlain(area: Buffer, at: number, type: KeyType, stringMax: number): bigint | Buffer {
  if (type === 'number') return area.readBigInt64LE(at);
  return Buffer.from(area.subarray(at + WORD, at + WORD + Math.min(area.readUInt32LE(at), stringMax - 1)));
}

function readSummary(area: Buffer, at: number, size: number): Summary {
  const words = Array.from({ length: size / WORD }, (_, index) => area.readBigInt64LE(at + index * WORD));
  const [count, sum, min, max, squares] = (['count', 'sum', 'min', 'max', 'squares'] as const).map(
    (field) => words[Statistic[field] / WORD],
  );
  return summaryOf({ count, sum, min, max, squares, buckets: words.slice(Statistic.buckets / WORD) });
}

export function summaryOf(kept: Omit<Summary, 'avg' | 'variance'>): Summary {
  const { count, sum, squares } = kept;
  const squaredDeviations = (): bigint => BigInt.asUintN(64, squares - (sum * sum + count - 1n) / count);
  const avg = count > 0n ? sum / count : 0n;
  const variance = count > 1n ? squaredDeviations() / (count - 1n) : 0n;
  return { ...kept, avg, variance };
}

/** The offsets of an array's elements, from following its list from the oldest on. */
function elementsOf(area: Buffer, { root, size, elements, elementSize }: Placed, base: number): number[] {
  const found: number[] = [];
  const count = Math.min(size, area.readUInt32LE(root + Root.count));
  for (let at = root; found.length < count;) {
    at = area.readUInt32LE(at + Element.newer) - base;
    if (at < elements || at > elements + (size - 1) * elementSize) break;
    found.push(at);
  }
  return found;
}

/** `base` is the area's address as the microcode sees it. */
export function readDeclared(area: Buffer, variable: Placed, stringMax: number, base = DATA_BASE): DeclaredValue {
  const { keys: types, value: type, valueSize } = variable;
  const entryAt = (at: number): Entry => {
    let next = at + valueSize;
    const keys = types.toReversed().map((each) => {
      const key = readPlain(area, next, each, stringMax);
      next += WORD + (typeof key === 'bigint' ? 0 : key.length);
      return key;
    });
    const value = type === 'statistic' ? readSummary(area, at, valueSize) : readPlain(area, at, type, stringMax);
    return { keys: keys.reverse(), value };
  };
  const values =
    types.length === 0 ? [variable.root] : elementsOf(area, variable, base).map((at) => at + Element.value);
  return { declaration: variable, entries: values.map(entryAt) };
}
