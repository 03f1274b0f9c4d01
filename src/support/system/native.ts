// The system addon, and the system calls that Node lacks.
import fs from 'node:fs';
import path from 'node:path';
import { getSystemErrorName } from 'node:util';
import { closing, closingOnError, pathOfDescriptor } from '../base/descriptors';
import { UserError, errorCode, tolerating } from '../base/errors';

/** A typed array stands for its address. */
export type SyscallArgument = number | bigint | NodeJS.TypedArray;

/** What to copy from a data area, to the same offsets, while holding its lock. */
export interface LockedCopy {
  readonly area: Buffer;
  /** `Layout` in native/area/area.h. */
  readonly description: BigUint64Array;
  readonly copy: Buffer;
  /** These bytes are copied, and then replaced with those of `fresh`, if it is given. */
  readonly start: number;
  readonly end: number;
  readonly fresh?: Buffer;
  /** Four numbers for each table: where its count of rows is, where it starts, the size of a row, and the most rows. */
  readonly tables: Uint32Array;
}

interface SystemAddon {
  copyLocked(request: LockedCopy): boolean;
  reclaimLocks(area: Buffer, description: BigUint64Array): void;
  syscall(number: number, ...args: SyscallArgument[]): number;
  addressOf(view: NodeJS.TypedArray): bigint;
  mapShared(fd: number, offset: number, length: number, protection: number): ArrayBuffer | number;
  unmap(memory: ArrayBuffer): void;
  watch(fd: number, events: number, callback: () => void): object | number;
  unwatch(handle: object): void;
}

/** The path of something built from native/. */
export function builtFile(name: string): string {
  return path.join(__dirname, '../../../build/Release', name);
}

/** The environment for our programs from native/. Other variables are meant for the probed command. */
export function helperEnvironment(): NodeJS.ProcessEnv {
  return { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH };
}

export function loadAddon(name: string): unknown {
  const addon = { exports: {} };
  process.dlopen(addon, builtFile(`${name}.node`));
  return addon.exports;
}

let loaded: SystemAddon | undefined;

function addon(): SystemAddon {
  try {
    return (loaded ??= loadAddon('system') as SystemAddon);
  } catch (error) {
    if (errorCode(error) !== 'ERR_DLOPEN_FAILED') throw error;
    throw new UserError(`cannot load ${builtFile('system.node')}; build it with "npm run build"`);
  }
}

/** Shaped like Node's own system errors, so that `errorCode` and `causeOf` read both. */
export class SystemError extends Error {
  readonly code: string;

  constructor(
    readonly syscall: string,
    readonly errno: number,
  ) {
    super(`${syscall} failed with ${getSystemErrorName(errno)}`);
    this.code = getSystemErrorName(errno);
  }
}

const SYSCALL_NUMBERS = {
  stat: 4,
  poll: 7,
  lseek: 8,
  mmap: 9,
  clock_getres: 229,
  munmap: 11,
  ioctl: 16,
  dup2: 33,
  socket: 41,
  connect: 42,
  sendto: 44,
  sendmsg: 46,
  socketpair: 53,
  setsockopt: 54,
  getsockopt: 55,
  execve: 59,
  wait4: 61,
  fcntl: 72,
  flock: 73,
  times: 100,
  prctl: 157,
  mount: 165,
  umount2: 166,
  waitid: 247,
  inotify_add_watch: 254,
  inotify_rm_watch: 255,
  readlinkat: 267,
  set_robust_list: 273,
  pipe2: 293,
  inotify_init1: 294,
  perf_event_open: 298,
  memfd_create: 319,
  bpf: 321,
  membarrier: 324,
  fsopen: 430,
  fsconfig: 431,
  fsmount: 432,
  pidfd_open: 434,
  close_range: 436,
} as const;

/** Makes a system call, and throws a SystemError if it fails. */
export function syscall(name: keyof typeof SYSCALL_NUMBERS, ...args: SyscallArgument[]): number {
  const result = addon().syscall(SYSCALL_NUMBERS[name], ...args);
  if (result < 0) throw new SystemError(name, result);
  return result;
}

/** For a pointer inside a structure. The caller keeps the view reachable until the call that reads it has returned. */
export function addressOf(view: NodeJS.TypedArray): bigint {
  return addon().addressOf(view);
}

export function duplicate(fd: number): number {
  const F_DUPFD_CLOEXEC = 1030;
  return syscall('fcntl', fd, F_DUPFD_CLOEXEC, 3);
}

/** Node leaves high descriptors that it has inherited open across exec, and so does libdw with its own. */
export function keepDescriptorsFromChildren(): void {
  const [LAST_DESCRIPTOR, CLOSE_RANGE_CLOEXEC] = [2 ** 32 - 1, 4];
  tolerating(['ENOSYS', 'EINVAL', 'EPERM'], () => syscall('close_range', 3, LAST_DESCRIPTOR, CLOSE_RANGE_CLOEXEC));
}

/** Gives the read end, then the write end. */
export function createPipe(): [number, number] {
  const O_CLOEXEC = 0o2000000;
  const ends = new Int32Array(2);
  syscall('pipe2', ends, O_CLOEXEC);
  return [ends[0], ends[1]];
}

export function cString(text: string): Buffer {
  return Buffer.from(`${text}\0`);
}

export const Protection = { Read: 1, ReadWrite: 3 } as const;

/** A shared mapping of the file, which lasts until `unmap`. */
export function mapShared(fd: number, offset: number, length: number, protection: number): ArrayBuffer {
  const memory = addon().mapShared(fd, offset, length, protection);
  if (typeof memory === 'number') throw new SystemError('mmap', memory);
  return memory;
}

/** False if the lock could not be had. */
export function copyLocked(request: LockedCopy): boolean {
  return addon().copyLocked(request);
}

export function reclaimLocks(area: Buffer, description: BigUint64Array): void {
  addon().reclaimLocks(area, description);
}

const [MFD_CLOEXEC, MFD_ALLOW_SEALING, F_ADD_SEALS, NO_MORE_SEALS_OR_RESIZING, F_SEAL_WRITE] = [1, 2, 1033, 7, 8];

/** A memfd. A `fixed` one is sealed, so that nobody who has its descriptor can resize it. */
export function createMemoryFile(size: number, { fixed = false, name = 'dprobes' } = {}): number {
  const fd = syscall('memfd_create', cString(name), MFD_CLOEXEC | (fixed ? MFD_ALLOW_SEALING : 0));
  if (!tolerating(['EFBIG'], () => (fs.ftruncateSync(fd, size), true))) {
    fs.closeSync(fd);
    throw new UserError(
      `the probes need ${Math.ceil(size / 1024)} KiB of shared memory, which counts as a file; raise "ulimit -f"`,
    );
  }
  if (fixed) syscall('fcntl', fd, F_ADD_SEALS, NO_MORE_SEALS_OR_RESIZING);
  return fd;
}

/** A memory file with these bytes, which nobody can change. */
export function createSealedFile(bytes: Buffer): number {
  const fd = syscall('memfd_create', cString('dprobes'), MFD_CLOEXEC | MFD_ALLOW_SEALING);
  return closingOnError(fd, () => {
    fs.writeFileSync(fd, bytes);
    syscall('fcntl', fd, F_ADD_SEALS, NO_MORE_SEALS_OR_RESIZING | F_SEAL_WRITE);
    return fd;
  });
}

export function unmap(memory: ArrayBuffer): void {
  addon().unmap(memory);
}

/** Calls back whenever the descriptor is ready, until the returned function is called. Makes it non-blocking. */
export function watchDescriptor(fd: number, event: 'readable' | 'writable', callback: () => void): () => void {
  const handle = addon().watch(fd, event === 'readable' ? 1 : 2, callback);
  if (typeof handle === 'number') throw new SystemError('epoll_ctl', handle);
  let watching = true;
  return () => {
    if (watching) addon().unwatch(handle);
    watching = false;
  };
}

const CLOSE_ON_EXEC = 1;
const CREATE_SUPERBLOCK = 6;

/** The root of a mount that is attached nowhere, and so goes with this process. */
export function mountPrivately(type: 'tracefs' | 'bpf'): string {
  return closing(syscall('fsopen', cString(type), CLOSE_ON_EXEC), (context) => {
    syscall('fsconfig', context, CREATE_SUPERBLOCK, 0, 0, 0);
    return pathOfDescriptor(syscall('fsmount', context, CLOSE_ON_EXEC, 0));
  });
}
