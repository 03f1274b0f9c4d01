import fs from 'node:fs';
import { UserError, errorCode, tolerating } from '../../../support/base/errors';
import { Channel } from '../channel';
import { openChecked } from './planted';
import { readersOfFile } from './receivers';

const { O_WRONLY, O_NONBLOCK, O_NOCTTY } = fs.constants;

export const WRITE_FLAGS = O_WRONLY | O_NONBLOCK | O_NOCTTY;

/** The most that a pipe takes whole or not at all, so that nobody else's output lands inside a record. */
export const PIPE_BUF = 4096;

/** The far end is not there now, but may come. */
export class AbsentError extends UserError {}

export function writeIfReady(fd: number, bytes: Buffer): number {
  return tolerating(['EAGAIN', 'EINTR'], () => fs.writeSync(fd, bytes)) ?? 0;
}

/** A channel with a descriptor of its own, which it opens again after a failure. */
export abstract class DescriptorChannel implements Channel {
  abstract readonly batchBytes: number;
  protected fd = -1;

  constructor(readonly name: string) {}

  protected abstract connect(): number;

  open(): void {
    if (this.fd < 0) this.fd = this.connect();
  }

  send(bytes: Buffer): number | Promise<number> {
    return writeIfReady(this.fd, bytes);
  }

  close(): void {
    // Closing can wait for a device or a file server, so it is done in the background.
    if (this.fd >= 0) fs.close(this.fd, () => undefined);
    this.fd = -1;
  }

  receivers(): number[] {
    return [];
  }
}

export class DeviceChannel extends DescriptorChannel {
  readonly batchBytes: number = PIPE_BUF;

  protected connect(): number {
    const fd = openChecked(this.name, WRITE_FLAGS);
    const stats = fs.fstatSync(fd);
    if (stats.isCharacterDevice() || stats.isFIFO()) return fd;
    fs.closeSync(fd);
    throw new UserError('a file has taken the place of the device or FIFO');
  }
}

export class FifoChannel extends DeviceChannel {
  protected override connect(): number {
    try {
      return super.connect();
    } catch (error) {
      throw errorCode(error) === 'ENXIO' ? new AbsentError('nothing is reading it') : error;
    }
  }

  override receivers(): number[] {
    return readersOfFile(this.name);
  }
}
