// The memory that the targets share with us: `SharedMemory` in native/agent/ring.h, and then what `Unit` in
// native/tracer/session/plan.h points to. A target may write anything there, but cannot change its size.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { PAGE_SIZE } from '../base/words';
import { PLACE_COUNTERS, ownWords } from '../jit/counters';
import type { CounterLayout } from '../jit/machine';
import { Plan } from '../plan/plan';
import { HEADER_SIZE } from '../record/record';
import { limitOf } from '../system/limits';
import { Protection, createMemoryFile, mapShared, unmap } from '../system/native';
import { RECORDER_HEAD_BYTES, STAMP_BYTES, countsOn } from './board-counts';
import { TALLY_WORDS, VARIABLES_WORDS } from './tally';

const LINE = 64;
const WRITER_BYTES = 16;
export const BoardAt = { head: LINE, tail: 2 * LINE, writers: 3 * LINE } as const;

const [FEWEST_WRITERS, MOST_WRITERS] = [1 << 10, 1 << 16];
const [SMALLEST_RING, RING_FOR_FAULTS, LARGEST_RING] = [16 << 10, 1 << 20, 32 << 20];
/** An entry that starts near the ring's end runs on into this. */
const SPARE_BYTES = 17 << 12;
/** A thread that gets no counters of its own has its handlers interpreted. */
const [COUNTER_BYTES, FEWEST_COUNTING_THREADS] = [1 << 20, 256];

export interface UnitLayout {
  readonly placeCount: number;
  readonly variablesAt: number;
  readonly talliesAt: number;
  readonly recorderAt: number;
  readonly recorderSlots: number;
  readonly recorderSlotBytes: number;
  /** Among a thread's own counters: those of the unit's places, and then those of `ownWords`. */
  readonly ownCountsAt: number;
  readonly ownWords: readonly number[];
}

/** `ThreadCounters` in native/agent/layout.h. Each of the first `count` writers has `bytes` of its own. */
export interface CounterTable {
  readonly at: number;
  readonly bytes: number;
  readonly count: number;
}

/** `SharedMemory::writer` in native/agent/ring.h. */
export function writerAt(number: number): number {
  return BoardAt.writers + WRITER_BYTES * ((number & ~1023) | ((number & 255) << 2) | ((number >> 8) & 3));
}

function powerOfTwoWithin(room: number, least: number, most: number): number {
  return 2 ** Math.floor(Math.log2(Math.max(least, Math.min(room, most))));
}

export class Board {
  readonly fd: number;
  readonly memory: ArrayBuffer;
  readonly units: readonly UnitLayout[];
  readonly counters: CounterTable;
  readonly ringAt: number;
  readonly ringSize: number;
  /** How many threads can have jumps at one time. */
  readonly writerCount: number;

  /** It keeps within `targetRoom` bytes if the plans allow. Unless a handler `fillsRing`, only faults make records. */
  constructor(
    private readonly plans: readonly Plan[],
    readonly fillsRing = true,
    targetRoom = Infinity,
  ) {
    const room = Math.min(targetRoom, limitOf(process.pid, 'file size'));
    this.writerCount = powerOfTwoWithin(room / 8 / WRITER_BYTES, FEWEST_WRITERS, MOST_WRITERS);
    let size = BoardAt.writers + this.writerCount * WRITER_BYTES;
    const take = (bytes: number): number => {
      const at = size;
      size += Math.ceil(bytes / LINE) * LINE;
      return at;
    };
    let ownBytes = 0;
    this.units = plans.map((plan) => {
      const [{ places }, { ring, logMax, exLogMax }] = [plan, plan.settings];
      const [ownCountsAt, words] = [ownBytes, ownWords(plan)];
      ownBytes += 8 * (PLACE_COUNTERS * places.length + words.length);
      const recorderSlotBytes = STAMP_BYTES + HEADER_SIZE + Math.ceil(Math.max(logMax, exLogMax) / 8) * 8;
      return {
        placeCount: places.length,
        variablesAt: take(VARIABLES_WORDS * 8),
        talliesAt: take(places.length * TALLY_WORDS * 8),
        recorderAt: take(RECORDER_HEAD_BYTES + ring * recorderSlotBytes),
        recorderSlots: ring,
        recorderSlotBytes,
        ownCountsAt,
        ownWords: words,
      };
    });
    // Processors fetch cache lines in pairs.
    const bytes = (Math.floor(ownBytes / (2 * LINE)) + 1) * 2 * LINE;
    const wanted = Math.max(Math.floor(COUNTER_BYTES / bytes), FEWEST_COUNTING_THREADS);
    const count = Math.min(wanted, Math.ceil(Math.max(room, 1) / 8 / bytes));
    this.counters = { at: take(count * bytes), bytes, count };
    // The tracer can unmap the ring alone.
    this.ringAt = size = Math.ceil(size / PAGE_SIZE) * PAGE_SIZE;
    this.ringSize = powerOfTwoWithin(
      room - size - SPARE_BYTES,
      SMALLEST_RING,
      fillsRing ? LARGEST_RING : RING_FOR_FAULTS,
    );
    take(this.ringSize + SPARE_BYTES);
    this.fd = createMemoryFile(size, { fixed: true });
    this.memory = mapShared(this.fd, 0, size, Protection.ReadWrite);
  }

  /** Gives the ring its pages, which would otherwise be paid for by the hits that first write them, and by their cgroup. */
  async fillRing(): Promise<void> {
    const zeros = Buffer.alloc(SPARE_BYTES);
    await promisify(fs.writev)(
      this.fd,
      Array<Buffer>(Math.floor(this.ringSize / SPARE_BYTES) + 1).fill(zeros),
      this.ringAt,
    );
  }

  counterLayoutOf(unit: number): CounterLayout {
    const { variablesAt, ownCountsAt, ownWords: words } = this.units[unit];
    const first = ownCountsAt + 8 * PLACE_COUNTERS * this.plans[unit].places.length;
    const offsets = new Map(words.map((word, index) => [word, first + 8 * index]));
    return { variablesAt, ownCounterAt: (word) => offsets.get(word) };
  }

  /** Moves the counts of this many writers into the tallies and variables. No hit may be running. */
  gatherCounters(writers: number): void {
    for (const [unit, layout] of this.units.entries()) {
      const { tallies, variables } = countsOn(this.memory, layout, this.counters, writers);
      this.talliesOf(unit).set(tallies);
      this.variablesOf(unit).set(variables);
    }
    new Uint8Array(this.memory, this.counters.at, Math.min(writers, this.counters.count) * this.counters.bytes).fill(0);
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
