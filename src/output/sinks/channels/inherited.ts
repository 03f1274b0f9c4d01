// Standard output and its like. The probed command shares their open file description, so its flags must not change.
import fs from 'node:fs';
import { isatty } from 'node:tty';
import { pathOfDescriptor } from '../../../support/base/descriptors';
import { UserError, tolerating } from '../../../support/base/errors';
import { syscall } from '../../../support/system/native';
import { Channel } from '../channel';
import { PIPE_BUF, WRITE_FLAGS, writeIfReady } from './descriptor';
import { FILE_BATCH_BYTES, retractFromFile, writeToFile } from './file';
import { deletionCheck } from './log-file';
import { readersOf } from './receivers';
import { peerOf, sendIfReady } from './socket';

const POLLOUT = 4;
const UNATTENDED_PATIENCE_MS = 15_000;

function isWritable(fd: number): boolean {
  return tolerating(['EINTR'], () => syscall('poll', Int32Array.of(fd, POLLOUT), 1, 0)) === 1;
}

export class InheritedChannel implements Channel {
  readonly batchBytes: number;
  /** Someone at a terminal may keep a pager open for as long as they like. */
  readonly patienceMs = isatty(2) ? Infinity : UNATTENDED_PATIENCE_MS;
  private readonly stats: fs.Stats;
  private readonly link: string;
  private readonly isDeleted: () => boolean;
  /** A second, non-blocking description of the same pipe or device. */
  private own?: number;

  constructor(
    readonly name: string,
    private readonly fd: number,
  ) {
    this.stats = fs.fstatSync(fd);
    this.link = pathOfDescriptor(fd);
    this.isDeleted = deletionCheck(fd);
    this.batchBytes = this.stats.isFile() ? FILE_BATCH_BYTES : PIPE_BUF;
  }

  open(): void {
    if (this.isDeleted()) throw new UserError('its file has been deleted; a file of --log-to is made again');
    if (this.stats.isFile() || this.stats.isSocket()) return;
    this.own ??= tolerating(['EACCES', 'EPERM', 'ENXIO', 'ENOENT', 'EBUSY'], () => fs.openSync(this.link, WRITE_FLAGS));
  }

  send(bytes: Buffer): number | Promise<number> {
    if (this.stats.isFile()) return writeToFile(this.fd, bytes);
    if (this.stats.isSocket()) return sendIfReady(this.fd, bytes);
    if (this.own !== undefined) return writeIfReady(this.own, bytes);
    // Another user's pipe cannot be opened again, but one that polls as writable has this much room.
    return isWritable(this.fd) ? writeIfReady(this.fd, bytes.subarray(0, PIPE_BUF)) : 0;
  }

  retract(count: number): boolean {
    return this.stats.isFile() && retractFromFile(this.fd, count);
  }

  close(): void {
    if (this.own !== undefined) fs.closeSync(this.own);
    this.own = undefined;
  }

  receivers(): number[] {
    if (this.stats.isSocket()) return peerOf(this.fd);
    return this.stats.isFIFO() ? readersOf([fs.readlinkSync(this.link)]) : [];
  }
}
