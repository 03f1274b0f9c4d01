import fs from 'node:fs';
import { errorCode } from '../base/errors';
import { syscall } from './native';

const F_SETOWN = 8;
const F_SETLEASE = 1024;
const F_GETLEASE = 1025;

export const Lease = { Read: 0, Write: 1, None: 2 } as const;

export function setLease(fd: number, lease: number): void {
  syscall('fcntl', fd, F_SETLEASE, lease);
}

/** The current lease or, while another process waits to open the file, the one that it must be downgraded to. */
export function leaseOf(fd: number): number {
  return syscall('fcntl', fd, F_GETLEASE);
}

const held = new Set<LeasedFile>();

// SIGIO does not say which lease is breaking, and unhandled it would end the process.
function onLeaseSignal(): void {
  for (const file of held) file.checkLease();
}

/** A file open for reading, under a lease: whoever opens it for writing waits until we close it. */
export class LeasedFile {
  /** False where the file system has no leases. */
  readonly isLeased: boolean = true;
  readonly stats: fs.BigIntStats;
  readonly fd: number;
  private open = true;
  private writerWaits?: () => void;

  /** Throws EAGAIN if the file is open for writing. */
  constructor(path: string) {
    if (!process.listeners('SIGIO').includes(onLeaseSignal)) process.on('SIGIO', onLeaseSignal);
    this.fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    try {
      setLease(this.fd, Lease.Read);
    } catch (error) {
      this.isLeased = false;
      if (errorCode(error) === 'EAGAIN') {
        this.close();
        throw error;
      }
    }
    this.stats = fs.fstatSync(this.fd, { bigint: true });
  }

  /** Calls back once, when a writer is waiting. */
  onWriter(callback: () => void): void {
    if (!this.isLeased) return;
    this.writerWaits = callback;
    held.add(this);
    // The lease-holder process shares this open file, and may have directed SIGIO to itself.
    syscall('fcntl', this.fd, F_SETOWN, process.pid);
    this.checkLease();
  }

  checkLease(): void {
    if (leaseOf(this.fd) !== Lease.None) return;
    held.delete(this);
    this.writerWaits?.();
  }

  close(): void {
    if (!this.open) return;
    this.open = false;
    held.delete(this);
    fs.closeSync(this.fd);
  }
}
