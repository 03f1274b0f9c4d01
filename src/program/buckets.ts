// The buckets of `hist`: one for all negative values, one for 0, and then one for each power of two.
import { HISTOGRAM_BUCKETS, MAX_VARIABLES } from './machine';

/** Which words of the local variables' memory are the buckets of this histogram. */
export function bucketWords(histogram: number): { first: number; end: number } {
  const first = MAX_VARIABLES + histogram * HISTOGRAM_BUCKETS;
  return { first, end: first + HISTOGRAM_BUCKETS };
}

/** The lowest value that the bucket counts; the first has none. The last takes all that is above it. */
export function bucketFloor(bucket: number): bigint | undefined {
  return bucket === 0 ? undefined : (1n << BigInt(bucket - 1)) >> 1n;
}
