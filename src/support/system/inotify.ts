// inotify with a choice of events. `fs.watch` on a folder would wake us at every write to any file in it.
import fs from 'node:fs';
import { tolerating } from '../base/errors';
import { cString, syscall, watchDescriptor } from './native';

const NONBLOCK_CLOEXEC = 0o2004000;
const MASK_ADD = 0x2000_0000;
const FIONREAD = 0x541b;
const [MASK_AT, NAME_LENGTH_AT, NAME_AT] = [4, 12, 16];

export const In = {
  Access: 0x1,
  Modify: 0x2,
  Attrib: 0x4,
  CloseWrite: 0x8,
  CloseNoWrite: 0x10,
  Open: 0x20,
  MovedFrom: 0x40,
  MovedTo: 0x80,
  Create: 0x100,
  Delete: 0x200,
  MoveSelf: 0x800,
} as const;

export const Changes = {
  entries: In.MovedFrom | In.MovedTo | In.Create | In.Delete,
  content: In.Modify | In.Attrib | In.CloseWrite,
} as const;

/** The watch descriptor of IN_Q_OVERFLOW, which says that events were lost. */
export const OVERFLOW = -1;

export class Inotify {
  private readonly fd = syscall('inotify_init1', NONBLOCK_CLOEXEC);
  private readonly events = Buffer.alloc(4096);
  private readonly waitingBytes = new Int32Array(1);

  /** `name` is empty for what happens to the watched file itself. */
  constructor(private readonly onEvent: (watch: number, name: string, mask: number) => void) {}

  /** Has the event loop pass on events as they come, for as long as the process lasts. */
  listen(): this {
    watchDescriptor(this.fd, 'readable', () => this.poll());
    return this;
  }

  /** Passes on the events that have come so far. */
  poll(): void {
    syscall('ioctl', this.fd, FIONREAD, this.waitingBytes);
    for (let left = this.waitingBytes[0]; left > 0;) left -= this.read();
  }

  /** Gives the same watch for the same inode. */
  add(path: string, changes: number): number {
    return syscall('inotify_add_watch', this.fd, cString(path), changes | MASK_ADD);
  }

  remove(watch: number): void {
    // The kernel has already removed the watch of a deleted file.
    tolerating(['EINVAL'], () => syscall('inotify_rm_watch', this.fd, watch));
  }

  close(): void {
    // The kernel takes milliseconds to free the watches.
    fs.close(this.fd, () => undefined);
  }

  private read(): number {
    const { events } = this;
    const length = fs.readSync(this.fd, events);
    for (let at = 0; at < length;) {
      const end = at + NAME_AT + events.readUInt32LE(at + NAME_LENGTH_AT);
      const name = events.toString('utf8', at + NAME_AT, end).replace(/\0+$/, '');
      this.onEvent(events.readInt32LE(at), name, events.readUInt32LE(at + MASK_AT));
      at = end;
    }
    return length;
  }
}
