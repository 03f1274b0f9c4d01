import fs from 'node:fs';
import { promisify } from 'node:util';
import { closing } from '../base/descriptors';
import { structOf } from './bpf';
import { syscall } from './native';

const read = promisify(fs.read);

const [AF_UNIX, SOCK_SEQPACKET, SOCK_CLOEXEC, SOL_SOCKET, SCM_RIGHTS] = [1, 5, 0o2000000, 1, 1];

/**
 * Holds open files in a socket's queue (SCM_RIGHTS), and in no descriptor table. Any process that has `reader`
 * can close them for good by reading the messages. `reader` hangs up when this process ends or calls `close`.
 */
export class DescriptorQueue {
  readonly reader: number;
  private readonly writer: number;
  private length = 0;

  constructor() {
    const ends = new Int32Array(2);
    syscall('socketpair', AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends);
    [this.reader, this.writer] = ends;
  }

  /** Takes the descriptor over. */
  push(fd: number): void {
    const data = structOf(16, { 0: Buffer.alloc(1), 8: 1n });
    const control = structOf(24, { 0: 20n, 8: SOL_SOCKET, 12: SCM_RIGHTS, 16: fd });
    const message = structOf(56, { 16: data, 24: 1n, 32: control, 40: BigInt(control.length) });
    closing(fd, () => syscall('sendmsg', this.writer, message, 0));
    this.length++;
  }

  /** The files close side by side, in the thread pool. */
  async close(): Promise<void> {
    fs.closeSync(this.writer);
    await Promise.all(Array.from({ length: this.length }, () => read(this.reader, Buffer.alloc(1), 0, 1, null)));
    fs.closeSync(this.reader);
  }
}
