import { release } from 'node:os';

/** One link for many uprobes came with Linux 6.6. */
export function hasUprobeMulti(): boolean {
  const [major, minor] = release()
    .split('.', 2)
    .map((part) => parseInt(part));
  return major > 6 || (major === 6 && minor >= 6);
}
