import { syscall } from './native';

const COARSE_CLOCK = 6;

/** The length of a jiffy, by which the kernel's coarse clocks step. */
export function tickNanoseconds(): bigint {
  const resolution = new BigInt64Array(2);
  syscall('clock_getres', COARSE_CLOCK, resolution);
  return resolution[1];
}
