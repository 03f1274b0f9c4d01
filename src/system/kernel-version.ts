import { release } from 'node:os';

export function isKernelAtLeast(major: number, minor: number, patch = 0, version = release()): boolean {
  const parts = version.split('.', 3).map((part) => parseInt(part) || 0);
  return (parts[0] - major || parts[1] - minor || (parts.at(2) ?? 0) - patch) >= 0;
}

/** One link for many uprobes came with Linux 6.6. */
export function hasUprobeMulti(): boolean {
  return isKernelAtLeast(6, 6);
}
