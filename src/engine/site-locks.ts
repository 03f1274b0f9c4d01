// A uprobe on an instruction that the process engine has replaced would kill the process. So the process engine locks
// each range that it patches, shifted far past the end of the file, and the kernel engine checks before it attaches.
import { ascending } from '../support/base/collections';
import { tolerating } from '../support/base/errors';
import { structOf } from '../support/system/bpf';
import { syscall } from '../support/system/native';

const LOCKS_START = 1n << 40n;
const [F_OFD_GETLK, F_OFD_SETLK] = [36, 37];
const [READ_LOCK, WRITE_LOCK, UNLOCKED] = [0, 1, 2];
/** The kernel walks all of a file's locks for each new one. Past this many, near ranges are locked as one. */
const MOST_LOCKS = 1024;

function request(fd: number, command: number, type: number, fileOffset: bigint, length: bigint): number | undefined {
  const lock = structOf(32, { 0: type, 8: LOCKS_START + fileOffset, 16: length });
  const refusals = ['EINVAL', 'ENOLCK', 'ENOSYS', 'ENOTSUP', 'EAGAIN', 'EACCES'];
  return tolerating(refusals, () => syscall('fcntl', fd, command, lock)) === undefined
    ? undefined
    : lock.readInt16LE(0);
}

/** A length of 0 reaches to the end. */
export function isPatched(fd: number, fileOffset: bigint, length: number): boolean {
  return (request(fd, F_OFD_GETLK, WRITE_LOCK, fileOffset, BigInt(length)) ?? UNLOCKED) !== UNLOCKED;
}

export interface PatchedRange {
  readonly fileOffset: bigint;
  readonly bytes: Uint8Array;
}

/** The locks last until the last copy of the descriptor is closed. */
export function lockPatches(fd: number, patches: readonly PatchedRange[]): void {
  const ranges = patches
    .map(({ fileOffset, bytes }) => ({ start: fileOffset, end: fileOffset + BigInt(bytes.length) }))
    .sort((a, b) => ascending(a.start, b.start) || ascending(a.end, b.end));
  const gaps = ranges.slice(1).map(({ start }, index) => start - ranges[index].end);
  const bridged = gaps.toSorted(ascending).at(-MOST_LOCKS) ?? 0n;
  const merged = ranges.slice(0, 1);
  for (const range of ranges.slice(1)) {
    const last = merged[merged.length - 1];
    if (range.start - last.end > bridged) merged.push(range);
    else if (range.end > last.end) last.end = range.end;
  }
  for (const { start, end } of merged) request(fd, F_OFD_SETLK, READ_LOCK, start, end - start);
}
