import fs from 'node:fs';
import { promisify } from 'node:util';
import { errorCode } from '../../base/errors';
import { syscall } from '../../system/native';
import { DescriptorChannel, WRITE_FLAGS } from './descriptor';

const { O_APPEND, O_CREAT, O_NOFOLLOW } = fs.constants;
const SEEK_SET = 0;
const SEEK_CUR = 1;
const ROTATION_CHECK_MS = 1000;

export const FILE_BATCH_BYTES = 1 << 20;
export const APPEND_FLAGS = WRITE_FLAGS | O_APPEND | O_CREAT | O_NOFOLLOW;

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

/** A file that is appended to, and made again if it is renamed or deleted. */
export class FileChannel extends DescriptorChannel {
  readonly batchBytes = FILE_BATCH_BYTES;
  private checkedAt = 0;

  protected connect(): number {
    return fs.openSync(this.name, APPEND_FLAGS, 0o600);
  }

  override open(): void {
    if (this.fd >= 0 && performance.now() - this.checkedAt > ROTATION_CHECK_MS) {
      this.checkedAt = performance.now();
      if (fs.statSync(this.name, { throwIfNoEntry: false })?.ino !== fs.fstatSync(this.fd).ino) this.close();
    }
    super.open();
  }

  override send(bytes: Buffer): Promise<number> {
    return writeToFile(this.fd, bytes);
  }

  retract(count: number): boolean {
    return retractFromFile(this.fd, count);
  }
}
