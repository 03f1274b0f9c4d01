// What a program declares beyond the classic machine: strings, arrays and statistics, and the limits that go with them.
import type { StoredFloat } from './floats';

/** Bytes, one to a character, as `latin1` gives them. It has no NUL. */
export type ByteString = string;

export type KeyType = 'number' | 'string';

export type Histogram =
  | { readonly kind: 'log' }
  | { readonly kind: 'linear'; readonly low: bigint; readonly high: bigint; readonly step: bigint };

/** A variable of the data area: an array, or with no keys a scalar. */
export interface Declaration {
  readonly name: string;
  readonly keys: readonly KeyType[];
  readonly value: KeyType | 'statistic';
  /** The most elements that it holds; 1 for a scalar. */
  readonly size: number;
  /** A full array gives up its oldest element. */
  readonly wraps: boolean;
  /** Only a statistic has one. */
  readonly histogram?: Histogram;
  /** Only a scalar number or string has one. */
  readonly initial?: bigint | ByteString;
  /** For the value and then each key, if a script keeps floating-point numbers in any of them. It is for showing them. */
  readonly floats?: readonly (StoredFloat | undefined)[];
}

/** All that decides what a data area looks like. Programs that agree on it can share one. */
export interface DataShape {
  /** A string has fewer bytes than this. */
  readonly stringMax: number;
  /** How long a hit waits for the lock, and how long a holder is waited for, in milliseconds. */
  readonly lockWait: number;
  readonly declarations: readonly Declaration[];
}

/** `module` is `kernel`, a kernel module's name, or the path of a program or library. */
export interface Build {
  readonly module: string;
  readonly buildId: string;
}

export interface ProgramData extends DataShape {
  /** The depth of the string stack. */
  readonly stringSlots: number;
  /** In place of MAX_STEPS, and of `jmpmax` too. */
  readonly stepMax?: number;
  /** The operands of `str "…"` and of the formatting instructions. */
  readonly texts: readonly ByteString[];
  /** The builds whose types gave the code its offsets. */
  readonly pins?: readonly Build[];
}

export const DATA_DEFAULTS = { stringMax: 512, lockWait: 100, stringSlots: 32 } as const;
export const DEFAULT_ARRAY_SIZE = 2048;

export function overflowMessage(size: number): string {
  return `Array overflow, check ${size === DEFAULT_ARRAY_SIZE ? 'MAXMAPENTRIES' : `size limit (${size})`}`;
}
export const MAX_KEYS = 9;
export const MAX_DECLARATIONS = 1 << 16;
export const MAX_LOOP_DEPTH = 15;
export const LOG_BUCKETS = 128;
/** The bucket of a log histogram that counts zeros. */
export const ZERO_BUCKET = 64;
export const MAX_BUCKETS = 1027;
/** A drawn histogram has bars up to this long, and shows this many empty buckets beside those with samples. */
export const BAR_WIDTH = 50;
export const HISTOGRAM_MARGIN = 2;

export const DATA_RANGES = {
  stringMax: [16n, 4096n],
  lockWait: [1n, 2000n],
  stringSlots: [2n, 1000n],
  stepMax: [1n, (1n << 31n) - 1n],
  size: [1n, 1n << 22n],
} as const;

/** A linear histogram has one more bucket at each end, for what lies outside its range. */
export function bucketCount(histogram: Histogram): number {
  return histogram.kind === 'log' ? LOG_BUCKETS : Number((histogram.high - histogram.low) / histogram.step) + 3;
}

export const EXTRACTORS = ['count', 'sum', 'min', 'max', 'avg', 'variance'] as const;
export type Extractor = (typeof EXTRACTORS)[number];

/** A key is numbered from 1. Of a statistic, `value` is its count. Equal elements stay in the order of their age. */
export interface Order {
  readonly by: number | 'value' | Extractor;
  readonly descending: boolean;
}

const CRITERIA = [...Array.from({ length: MAX_KEYS }, (_, key) => key + 1), 'value', ...EXTRACTORS] as const;

/** The operand of `each`. With no order, the oldest element comes first. */
export function orderOperand(declaration: number, order?: Order): bigint {
  const detail = order ? (CRITERIA.indexOf(order.by) + 1) * 2 + Number(order.descending) : 0;
  return BigInt(declaration + detail * MAX_DECLARATIONS);
}

/** The operand of `key`, which is numbered from 1. */
export function keyOperand(declaration: number, key: number): bigint {
  return BigInt(declaration + key * MAX_DECLARATIONS);
}

export function declarationIn(operand: bigint): number {
  return Number(operand) % MAX_DECLARATIONS;
}

export function keyIn(operand: bigint): number {
  return Math.floor(Number(operand) / MAX_DECLARATIONS);
}

export function orderIn(operand: bigint): Order | undefined {
  const detail = keyIn(operand);
  const by = CRITERIA[(detail >> 1) - 1] as Order['by'] | undefined;
  return by === undefined ? undefined : { by, descending: detail % 2 === 1 };
}

/** The first parameter of RUN_ERROR. The second is the index of the declaration, where there is one. */
export const RunError = {
  Thrown: 1,
  ArrayFull: 2,
  NoSamples: 3,
  BadBucket: 4,
  StringStack: 5,
  Loops: 6,
  LongDump: 7,
} as const;
