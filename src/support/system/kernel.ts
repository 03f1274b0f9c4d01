// Facts about the running kernel: its version, modules, CPUs and tick.
import fs from 'node:fs';
import { release } from 'node:os';
import { syscall } from './native';

export function isKernelAtLeast(major: number, minor: number, patch = 0, version = release()): boolean {
  const parts = version.split('.', 3).map((part) => parseInt(part) || 0);
  return (parts[0] - major || parts[1] - minor || (parts.at(2) ?? 0) - patch) >= 0;
}

/** One link for many uprobes came with Linux 6.6. */
export function hasUprobeMulti(): boolean {
  return isKernelAtLeast(6, 6);
}

/** A module that is built into the kernel has a folder in sysfs too, but no state. */
export function isModuleLoaded(name: string): boolean {
  return fs.existsSync(`/sys/module/${name}/initstate`);
}

export function onlineCpus(): number[] {
  const ranges = fs.readFileSync('/sys/devices/system/cpu/online', 'utf8').trim().split(',');
  return ranges.flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

const COARSE_CLOCK = 6;

/** The length of a jiffy, by which the kernel's coarse clocks step. */
export function tickNanoseconds(): bigint {
  const resolution = new BigInt64Array(2);
  syscall('clock_getres', COARSE_CLOCK, resolution);
  return resolution[1];
}
