// The kernel keeps a uprobe to one process by one of its threads, the anchor, and forgets the process when that ends.
import fs from 'node:fs';
import { tolerating } from '../base/errors';
import { PAGE_SIZE } from '../base/words';
import { Protection, mapShared, unmap, watchDescriptor } from '../system/native';
import { PerfAttr, PerfType, openPerfEvent } from '../system/perf';
import { statFields, threadIds } from '../system/processes';

const DUMMY_EVENT = 9n;
const FLAGS_FIELD = 9;
/** PF_EXITING, and PF_IO_WORKER and PF_USER_WORKER: threads that the kernel ends when it likes. */
const UNFIT = 0x4 | 0x10 | 0x4000;

export function canAnchor(thread: number): boolean {
  const flags = statFields(thread).at(FLAGS_FIELD);
  return flags !== undefined && (Number(flags) & UNFIT) === 0;
}

export class Anchor {
  /** It also ends when another thread runs `exec` and takes its id over, which /proc would not show. */
  readonly ended: Promise<void>;
  private unwatch?: () => void;

  private constructor(
    readonly thread: number,
    event: number,
  ) {
    // Only an event that is mapped waits for its thread before it hangs up.
    const page = mapShared(event, 0, PAGE_SIZE, Protection.Read);
    this.ended = new Promise((resolve) => {
      const unwatch = watchDescriptor(event, 'readable', () => resolve(this.close()));
      this.unwatch = () => {
        unwatch();
        unmap(page);
        fs.closeSync(event);
      };
    });
  }

  /** The main thread, or else the oldest. Undefined if the process is ending. */
  static in(pid: number): Anchor | undefined {
    const attributes = { [PerfAttr.type]: PerfType.Software, [PerfAttr.config]: DUMMY_EVENT };
    for (const thread of threadIds(pid)) {
      const event = canAnchor(thread) ? tolerating(['ESRCH'], () => openPerfEvent(attributes, thread, -1)) : undefined;
      if (event !== undefined) return new Anchor(thread, event);
    }
    return undefined;
  }

  close(): void {
    this.unwatch?.();
    this.unwatch = undefined;
  }
}
