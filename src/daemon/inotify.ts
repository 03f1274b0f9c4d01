// Node's own watch of a folder wakes us at every write to every file in it, and a service's log may be one of them.
import fs from 'node:fs';
import { tolerating } from '../base/errors';
import { cString, syscall, watchDescriptor } from '../system/native';

const NONBLOCK_CLOEXEC = 0o2004000;
const MASK_ADD = 0x2000_0000;
const [NAME_LENGTH_AT, NAME_AT] = [12, 16];

export const Changes = {
  /** IN_MOVED_FROM, IN_MOVED_TO, IN_CREATE and IN_DELETE */
  entries: 0x3c0,
  /** IN_MODIFY, IN_ATTRIB and IN_CLOSE_WRITE */
  content: 0xe,
} as const;

/** The watch of the event that says that others were lost. */
export const OVERFLOW = -1;

export class Inotify {
  private readonly fd = syscall('inotify_init1', NONBLOCK_CLOEXEC);
  private readonly events = Buffer.alloc(4096);

  /** `name` is empty for what happens to the watched file itself. */
  constructor(private readonly onEvent: (watch: number, name: string) => void) {
    watchDescriptor(this.fd, 'readable', () => this.read());
  }

  /** Gives the same watch for the same inode. */
  add(path: string, changes: number): number {
    return syscall('inotify_add_watch', this.fd, cString(path), changes | MASK_ADD);
  }

  remove(watch: number): void {
    // The kernel ends that of a deleted file by itself.
    tolerating(['EINVAL'], () => syscall('inotify_rm_watch', this.fd, watch));
  }

  private read(): void {
    const { events } = this;
    const length = tolerating(['EAGAIN'], () => fs.readSync(this.fd, events)) ?? 0;
    for (let at = 0; at < length;) {
      const end = at + NAME_AT + events.readUInt32LE(at + NAME_LENGTH_AT);
      this.onEvent(events.readInt32LE(at), events.toString('utf8', at + NAME_AT, end).replace(/\0+$/, ''));
      at = end;
    }
  }
}
