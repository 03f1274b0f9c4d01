import { release } from 'node:os';

export function isKernelAtLeast(wantedMajor: number, wantedMinor: number): boolean {
  const [major, minor] = release()
    .split('.', 2)
    .map((part) => parseInt(part));
  return major > wantedMajor || (major === wantedMajor && minor >= wantedMinor);
}

/** One link for many uprobes came with Linux 6.6. */
export function hasUprobeMulti(): boolean {
  return isKernelAtLeast(6, 6);
}
