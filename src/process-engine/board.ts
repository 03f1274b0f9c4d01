// The memory that the targets share with us: `Board` in native/agent/ring.h, and then what `Unit` in
// native/tracer/plan.h points to. A target may write anything there, but cannot change its size.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { Plan } from '../plan/plan';
import { HEADER_SIZE } from '../record/record';
import { Protection, createMemoryFile, mapShared, unmap } from '../system/native';
import { TALLY_WORDS, VARIABLES_WORDS } from './tally';

export const MAX_WRITERS = 1 << 16;
export const LINE = 64;
export const BoardAt = { head: LINE, tail: 2 * LINE, writers: 3 * LINE } as const;

const RING_BYTES = 32 << 20;
/** An entry that starts near the ring's end runs on into this. */
const SPARE_BYTES = 17 << 12;
const RECORDER_HEAD_BYTES = 2 * LINE;
const STAMP_BYTES = 8;

export interface UnitLayout {
  readonly variablesAt: number;
  readonly talliesAt: number;
  readonly recorderAt: number;
  readonly recorderSlotBytes: number;
}

export class Board {
  readonly fd: number;
  readonly memory: ArrayBuffer;
  readonly units: readonly UnitLayout[];
  readonly ringAt: number;
  readonly ringSize = RING_BYTES;

  constructor(private readonly plans: readonly Plan[]) {
    let size = BoardAt.writers + MAX_WRITERS * LINE;
    const take = (bytes: number): number => {
      const at = size;
      size += Math.ceil(bytes / LINE) * LINE;
      return at;
    };
    this.units = plans.map(({ places, settings: { ring, logMax, exLogMax } }) => {
      const recorderSlotBytes = STAMP_BYTES + HEADER_SIZE + Math.ceil(Math.max(logMax, exLogMax) / 8) * 8;
      return {
        variablesAt: take(VARIABLES_WORDS * 8),
        talliesAt: take(places.length * TALLY_WORDS * 8),
        recorderAt: take(RECORDER_HEAD_BYTES + ring * recorderSlotBytes),
        recorderSlotBytes,
      };
    });
    this.ringAt = take(RING_BYTES + SPARE_BYTES);
    this.fd = createMemoryFile(size, { fixed: true });
    this.memory = mapShared(this.fd, 0, size, Protection.ReadWrite);
  }

  /** Gives the ring its pages, which would otherwise be paid for by the hits that first write them, and by their cgroup. */
  async fillRing(): Promise<void> {
    const zeros = Buffer.alloc(SPARE_BYTES);
    await promisify(fs.writev)(
      this.fd,
      Array<Buffer>(Math.floor(RING_BYTES / SPARE_BYTES) + 1).fill(zeros),
      this.ringAt,
    );
  }

  variablesOf(unit: number): BigUint64Array {
    return new BigUint64Array(this.memory, this.units[unit].variablesAt, VARIABLES_WORDS);
  }

  talliesOf(unit: number): BigUint64Array {
    return new BigUint64Array(this.memory, this.units[unit].talliesAt, this.plans[unit].places.length * TALLY_WORDS);
  }

  close(): void {
    unmap(this.memory);
    fs.closeSync(this.fd);
  }
}
