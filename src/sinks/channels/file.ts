import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { errorCode } from '../../base/errors';
import { syscall } from '../../system/native';
import { SizeCap } from '../size-cap';
import { DescriptorChannel, WRITE_FLAGS } from './descriptor';
import { createChecked, inCheckedFolder, inspect, openChecked } from './planted';

const SEEK_SET = 0;
const SEEK_CUR = 1;
const ROTATION_CHECK_MS = 1000;

export const FILE_BATCH_BYTES = 512 << 10;
export const APPEND_FLAGS = WRITE_FLAGS | fs.constants.O_APPEND;

const write = promisify(fs.write);

/** A file ignores O_NONBLOCK, so another thread waits for the disk. */
export async function writeToFile(fd: number, bytes: Buffer): Promise<number> {
  return (await write(fd, bytes)).bytesWritten;
}

/** Cuts off the last bytes that were written, unless someone else has written after them. */
export function retractFromFile(fd: number, count: number): boolean {
  try {
    const end = syscall('lseek', fd, 0, SEEK_CUR);
    if (end !== fs.fstatSync(fd).size) return false;
    fs.ftruncateSync(fd, end - count);
    syscall('lseek', fd, end - count, SEEK_SET);
    return true;
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    return false;
  }
}

const olderPartOf = (name: string): string => `${name}.1`;

export const batchBytesUnder = (cap?: SizeCap): number => Math.min(FILE_BATCH_BYTES, cap?.batchBytes ?? Infinity);

/** A file that is appended to, and made again if it is renamed or deleted. */
export class FileChannel extends DescriptorChannel {
  readonly batchBytes: number;
  private checkedAt = 0;

  constructor(
    name: string,
    readonly cap?: SizeCap,
  ) {
    super(name);
    this.batchBytes = batchBytesUnder(cap);
  }

  check(): void {
    if (this.cap) inspect(olderPartOf(this.name));
    if (this.cap || !fs.existsSync(this.name)) fs.accessSync(path.dirname(this.name), fs.constants.W_OK);
    if (inspect(this.name)) fs.accessSync(this.name, fs.constants.W_OK);
  }

  protected connect(): number {
    return createChecked(this.name, APPEND_FLAGS) ?? openChecked(this.name, APPEND_FLAGS);
  }

  override open(): void {
    if (this.fd >= 0 && performance.now() - this.checkedAt > ROTATION_CHECK_MS) {
      this.checkedAt = performance.now();
      if (!this.isNamed()) this.close();
    }
    super.open();
  }

  override send(bytes: Buffer): Promise<number> {
    if (this.cap?.isFull(fs.fstatSync(this.fd).size, bytes)) this.rotate(this.cap);
    return writeToFile(this.fd, bytes);
  }

  retract(count: number): boolean {
    return retractFromFile(this.fd, count);
  }

  /** A rename follows no link at either name. */
  private rotate(cap: SizeCap): void {
    const isNamed = this.isNamed();
    this.close();
    if (isNamed) {
      const hadOlder = fs.existsSync(olderPartOf(this.name));
      inCheckedFolder(this.name, (entry) => fs.renameSync(entry, olderPartOf(entry)));
      cap.rotated(hadOlder);
    }
    this.open();
  }

  private isNamed(): boolean {
    return fs.statSync(this.name, { throwIfNoEntry: false })?.ino === fs.fstatSync(this.fd).ino;
  }
}
