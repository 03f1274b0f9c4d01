import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { promisify } from 'node:util';
import { unlessSystemError } from '../../../support/base/errors';
import { syscall } from '../../../support/system/native';
import { Channel } from '../channel';
import { Report } from '../sink';
import { SizeCap } from '../size-cap';
import { LogFile, offsetOf } from './log-file';
import { inCheckedFolder, inspect } from './planted';

const SEEK_SET = 0;
const OUTCOME_POLL_MS = 2;

export const FILE_BATCH_BYTES = 512 << 10;

const write = promisify(fs.write);

/** A file ignores O_NONBLOCK, so another thread waits for the disk. */
export async function writeToFile(fd: number, bytes: Buffer): Promise<number> {
  return (await write(fd, bytes)).bytesWritten;
}

/** Cuts off the last bytes that were written, unless someone else has written after them. */
export function retractFromFile(fd: number, count: number): boolean {
  const isCut = unlessSystemError(() => {
    const end = offsetOf(fd);
    if (end !== fs.fstatSync(fd).size) return false;
    fs.ftruncateSync(fd, end - count);
    syscall('lseek', fd, end - count, SEEK_SET);
    return true;
  });
  return isCut ?? false;
}

const olderPartOf = (name: string): string => `${name}.1`;

export const batchBytesUnder = (cap?: SizeCap): number => Math.min(FILE_BATCH_BYTES, cap?.batchBytes ?? Infinity);

/** A file that is appended to, and made again if it is renamed or deleted. */
export class FileChannel implements Channel {
  readonly batchBytes: number;
  private file?: LogFile;

  constructor(
    readonly name: string,
    readonly cap?: SizeCap,
  ) {
    this.batchBytes = batchBytesUnder(cap);
  }

  get patienceMs(): number | undefined {
    return this.file?.patienceMs;
  }

  check(): void {
    if (this.cap) inspect(olderPartOf(this.name));
    if (this.cap || !fs.existsSync(this.name)) fs.accessSync(path.dirname(this.name), fs.constants.W_OK);
    if (inspect(this.name)) fs.accessSync(this.name, fs.constants.W_OK);
  }

  open(): LogFile {
    return (this.file ??= new LogFile(this.name));
  }

  send(bytes: Buffer, warn: Report): number | Promise<number> {
    const file = this.open();
    if (!file.isReady()) return 0;
    if (this.cap?.isFull(fs.fstatSync(file.fd).size, bytes)) {
      this.rotate(file, this.cap);
      if (!file.isReady()) return 0;
    }
    return this.append(file, bytes, warn);
  }

  retract(count: number): boolean {
    const isCut = this.file !== undefined && retractFromFile(this.file.fd, count);
    if (isCut) this.file?.retracted(count);
    return isCut;
  }

  close(): void {
    this.file?.close();
    this.file = undefined;
  }

  receivers(): number[] {
    return [];
  }

  /** Bytes that a rotation has lost count as not taken, so the sink sends them again. */
  private async append(file: LogFile, bytes: Buffer, warn: Report): Promise<number> {
    const count = await writeToFile(file.fd, bytes);
    if (this.file === file) file.wrote(count, warn);
    while (this.file === file) {
      const outcome = file.outcome();
      if (outcome !== 'unknown') return outcome === 'kept' ? count : 0;
      await pause(OUTCOME_POLL_MS);
    }
    return 0;
  }

  /** A rename follows no link at either name. */
  private rotate(file: LogFile, cap: SizeCap): void {
    const hadOlder = fs.existsSync(olderPartOf(this.name));
    inCheckedFolder(this.name, (entry) => fs.renameSync(entry, olderPartOf(entry)));
    cap.rotated(hadOlder);
    file.reopen();
  }
}
