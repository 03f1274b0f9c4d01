// The kernel confines a uprobe to one process through one of its threads, the anchor. When that thread ends, the uprobe
// stops firing for the whole process.
import fs from 'node:fs';
import { tolerating } from '../../support/base/errors';
import { PAGE_SIZE } from '../../support/base/words';
import { Protection, mapShared, unmap, watchDescriptor } from '../../support/system/native';
import { PerfAttr, PerfType, openPerfEvent } from '../../support/system/perf';
import { statFields, threadIds } from '../../support/system/processes';

const DUMMY_EVENT = 9n;
const FLAGS_FIELD = 9;
/** PF_EXITING, PF_IO_WORKER and PF_USER_WORKER: threads that are ending, or that the kernel may end at any time. */
const UNFIT = 0x4 | 0x10 | 0x4000;

export function canAnchor(thread: number): boolean {
  const flags = statFields(thread).at(FLAGS_FIELD);
  return flags !== undefined && (Number(flags) & UNFIT) === 0;
}

export class Anchor {
  /** The anchor also ends when another thread runs `exec` and takes over its id, which /proc would not show. */
  readonly ended: Promise<void>;
  private unwatch?: () => void;

  private constructor(
    readonly thread: number,
    event: number,
  ) {
    // A perf event that is not mapped polls as hung up at once. A mapped one does so only when its thread ends.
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

  /** Anchors to the main thread, or else the oldest. Undefined if the process is ending. */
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
