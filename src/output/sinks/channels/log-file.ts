// A log that others may rename, compress, copy and empty, or delete while we append to it.
import fs from 'node:fs';
import { tolerating } from '../../../support/base/errors';
import { cString, syscall } from '../../../support/system/native';
import { Report } from '../sink';
import { WRITE_FLAGS } from './descriptor';
import { createChecked, openChecked } from './planted';
import { RotationWatch } from './rotation-watch';

export const APPEND_FLAGS = WRITE_FLAGS | fs.constants.O_APPEND;

const SEEK_CUR = 1;
/** logrotate makes the new log just after the rename, and fails if we have created it first. */
const CREATION_PATIENCE_MS = 250;
const ROTATION_PATIENCE_MS = 30_000;

/** Indexes in `struct stat`, and its size in words. */
const Stat = { Device: 0, Inode: 1, Words: 18 } as const;
/** Node's own `stat` before each write would cost the daemon a megabyte. */
const statWords = new BigUint64Array(Stat.Words);

export const offsetOf = (fd: number): number => syscall('lseek', fd, 0, SEEK_CUR);

const openLog = (name: string): number => createChecked(name, APPEND_FLAGS) ?? openChecked(name, APPEND_FLAGS);

/** What has become of a write. A lost one must be made again. */
export type Outcome = 'kept' | 'lost' | 'unknown';

/** No method waits. To write: poll `isReady`, write to `fd`, call `wrote`, then poll `outcome` until it is known. */
export class LogFile {
  private readonly nameInC: Buffer;
  private stats: fs.BigIntStats;
  /** Made at the first write, since it costs a short run some milliseconds. */
  private watch?: RotationWatch;
  /** Where our last write ended. */
  private end = 0;
  private waitingSince?: number;
  private hasWarned = false;

  constructor(
    private readonly name: string,
    public fd = openLog(name),
  ) {
    this.nameInC = cString(name);
    this.stats = fs.fstatSync(fd, { bigint: true });
  }

  /** Whether the log's path still leads to the open file. */
  get isNamed(): boolean {
    if (tolerating(['ENOENT', 'ENOTDIR'], () => syscall('stat', this.nameInC, statWords)) === undefined) return false;
    return statWords[Stat.Device] === this.stats.dev && statWords[Stat.Inode] === this.stats.ino;
  }

  /** How long a sink should wait for this file, if that is longer than usual just now. */
  get patienceMs(): number | undefined {
    return this.watch?.copy === undefined ? undefined : 2 * ROTATION_PATIENCE_MS;
  }

  /** Moves on to the file that has the name now. False while a rotation is under way. */
  isReady(): boolean {
    if (this.watch === undefined) {
      this.watch = new RotationWatch(this.name);
      this.watch.follow(this.fd);
    }
    this.watch.poll();
    if (!this.isNamed && !this.moveOn()) return false;
    if (this.watch.copy !== undefined && this.mayWait(ROTATION_PATIENCE_MS)) return false;
    if (this.watch.copy !== undefined) this.watch.forgetRotation();
    this.waitingSince = undefined;
    this.watch.expectWrite();
    return true;
  }

  wrote(count: number, warn: Report): void {
    const { watch, end: previousEnd } = this;
    this.end = offsetOf(this.fd);
    if (watch === undefined || this.end - count >= previousEnd) return;
    watch.poll();
    if (!watch.wasEmptiedAfterCopy && !this.hasWarned) {
      this.hasWarned = true;
      warn(`${this.name} was emptied, and a copy of it may lack the last records; rotate it by renaming`);
    }
    watch.wasEmptiedAfterCopy = false;
  }

  outcome(): Outcome {
    const { watch } = this;
    watch?.poll();
    if (!watch?.mayHaveMissedWrite) return 'kept';
    // In this order, since a rotator reads the file, then deletes or empties it, and then closes it.
    const { isRotating } = watch;
    const { nlink, size } = fs.fstatSync(this.fd);
    watch.poll();
    const isGone = nlink === 0 || size < this.end;
    if (watch.mayHaveMissedWrite && !isGone && isRotating && this.mayWait(ROTATION_PATIENCE_MS)) return 'unknown';
    this.waitingSince = undefined;
    return watch.mayHaveMissedWrite && isGone ? 'lost' : 'kept';
  }

  retracted(count: number): void {
    this.end -= count;
  }

  reopen(fd = openLog(this.name)): void {
    fs.close(this.fd, () => undefined);
    this.fd = fd;
    this.stats = fs.fstatSync(fd, { bigint: true });
    this.end = 0;
    this.watch?.follow(fd);
  }

  close(): void {
    this.watch?.close();
    // Closing can wait for a file server, so it is done in the background.
    fs.close(this.fd, () => undefined);
  }

  private moveOn(): boolean {
    // A new log of logrotate's gets its owner and mode after it is made.
    const fd = tolerating(['ENOENT', 'EACCES'], () => openChecked(this.name, APPEND_FLAGS));
    if (fd === undefined && fs.fstatSync(this.fd).nlink > 0 && this.mayWait(CREATION_PATIENCE_MS)) return false;
    this.reopen(fd);
    return true;
  }

  private mayWait(patienceMs: number): boolean {
    this.waitingSince ??= performance.now();
    return performance.now() - this.waitingSince < patienceMs;
  }
}

/** Tests whether an inherited file was deleted. One that never had a name is read by descriptor, so it never is. */
export function deletionCheck(fd: number): () => boolean {
  const stats = fs.fstatSync(fd);
  const hadName = stats.isFile() && stats.nlink > 0;
  return () => hadName && fs.fstatSync(fd).nlink === 0;
}
