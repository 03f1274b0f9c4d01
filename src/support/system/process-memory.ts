// Reads another process's memory without stopping it.
import fs from 'node:fs';
import { closing } from '../base/descriptors';
import { tolerating } from '../base/errors';
import { PAGE_SIZE } from '../base/words';
import { Protection, syscall } from './native';

const UNREADABLE = ['ENOENT', 'ESRCH', 'EACCES', 'EPERM', 'EIO', 'EINVAL', 'ENODEV'];
const MAP_PRIVATE = 2;
const [IS_PRESENT, IS_OF_FILE, FRAME_NUMBER] = [1n << 63n, 1n << 61n, (1n << 55n) - 1n];

/** Gives undefined for what is not mapped. */
export type ReadMemory = (address: bigint, length: number) => Buffer | undefined;

function reading<T>(file: string, action: (read: ReadMemory) => T): T | undefined {
  const fd = tolerating(UNREADABLE, () => fs.openSync(file, 'r'));
  if (fd === undefined) return undefined;
  const read: ReadMemory = (address, length) => {
    const bytes = Buffer.alloc(length);
    return tolerating(UNREADABLE, () => fs.readSync(fd, bytes, 0, length, address)) === length ? bytes : undefined;
  };
  return closing(fd, () => action(read));
}

/** Undefined if the process has ended, or we may not trace it. */
export function withMemory<T>(task: number, action: (read: ReadMemory) => T): T | undefined {
  return reading(`/proc/${task}/mem`, action);
}

interface FilePage {
  readonly bytes: Buffer;
  /** The page frame number, which is the same wherever one file is mapped. It reads as 0 for all but root. */
  readonly frame: bigint;
}

/** Undefined if it cannot be read, or if the process has a private copy there. */
export function filePageAt(task: number, address: bigint): FilePage | undefined {
  const bytes = withMemory(task, (read) => read(address, PAGE_SIZE));
  const entry = reading(`/proc/${task}/pagemap`, (read) => read((address / BigInt(PAGE_SIZE)) * 8n, 8));
  const bits = entry?.readBigUInt64LE() ?? 0n;
  return bytes && bits & IS_PRESENT && bits & IS_OF_FILE ? { bytes, frame: bits & FRAME_NUMBER } : undefined;
}

/** The page that a process would get if it mapped the file now. */
export function pageOfFile(path: string, offset: bigint): FilePage | undefined {
  const address = tolerating(UNREADABLE, () =>
    closing(fs.openSync(path, 'r'), (fd) => syscall('mmap', 0, PAGE_SIZE, Protection.Read, MAP_PRIVATE, fd, offset)),
  );
  if (address === undefined) return undefined;
  try {
    return filePageAt(process.pid, BigInt(address));
  } finally {
    syscall('munmap', address, PAGE_SIZE);
  }
}
