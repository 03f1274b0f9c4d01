// The memory that the targets share with us: `Board` in native/agent/ring.h, and then what `Unit` in
// native/tracer/plan.h points to. A target may write anything there, but cannot change its size.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { PLACE_COUNTERS, ownWords } from '../jit/counters';
import type { CounterLayout } from '../jit/machine';
import { Plan } from '../plan/plan';
import { HEADER_SIZE } from '../record/record';
import { Protection, createMemoryFile, mapShared, unmap } from '../system/native';
import { EXITS_WORD, TALLY_WORDS, VARIABLES_WORDS } from './tally';

export const MAX_WRITERS = 1 << 16;
export const LINE = 64;
export const BoardAt = { head: LINE, tail: 2 * LINE, writers: 3 * LINE } as const;

const RING_BYTES = 32 << 20;
/** An entry that starts near the ring's end runs on into this. */
const SPARE_BYTES = 17 << 12;
const RECORDER_HEAD_BYTES = 2 * LINE;
const STAMP_BYTES = 8;
/** A thread that gets no counters of its own has its handlers interpreted. */
const [COUNTER_BYTES, FEWEST_COUNTING_THREADS] = [1 << 20, 256];

export interface UnitLayout {
  readonly variablesAt: number;
  readonly talliesAt: number;
  readonly recorderAt: number;
  readonly recorderSlotBytes: number;
  /** Among a thread's own counters: those of the unit's places, and then those of `ownWords`. */
  readonly ownCountsAt: number;
  readonly ownWords: readonly number[];
}

/** `Counters` in native/agent/layout.h. Each of the first `count` writers has `bytes` of its own. */
export interface CounterTable {
  readonly at: number;
  readonly bytes: number;
  readonly count: number;
}

export class Board {
  readonly fd: number;
  readonly memory: ArrayBuffer;
  readonly units: readonly UnitLayout[];
  readonly counters: CounterTable;
  readonly ringAt: number;
  readonly ringSize = RING_BYTES;

  constructor(private readonly plans: readonly Plan[]) {
    let size = BoardAt.writers + MAX_WRITERS * LINE;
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
        variablesAt: take(VARIABLES_WORDS * 8),
        talliesAt: take(places.length * TALLY_WORDS * 8),
        recorderAt: take(RECORDER_HEAD_BYTES + ring * recorderSlotBytes),
        recorderSlotBytes,
        ownCountsAt,
        ownWords: words,
      };
    });
    // Processors fetch cache lines in pairs.
    const bytes = (Math.floor(ownBytes / (2 * LINE)) + 1) * 2 * LINE;
    const count = Math.max(Math.floor(COUNTER_BYTES / bytes), FEWEST_COUNTING_THREADS);
    this.counters = { at: take(count * bytes), bytes, count };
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

  counterLayoutOf(unit: number): CounterLayout {
    const { variablesAt, ownCountsAt, ownWords: words } = this.units[unit];
    const first = ownCountsAt + 8 * PLACE_COUNTERS * this.plans[unit].places.length;
    const offsets = new Map(words.map((word, index) => [word, first + 8 * index]));
    return { variablesAt, ownCounterAt: (word) => offsets.get(word) };
  }

  /** Moves the counts of this many writers into the tallies and variables. No hit may be running. */
  gatherCounters(writers: number): void {
    const { at, bytes, count } = this.counters;
    for (const [unit, { ownCountsAt, ownWords: words }] of this.units.entries()) {
      const [tallies, variables] = [this.talliesOf(unit), this.variablesOf(unit)];
      const placeWords = PLACE_COUNTERS * this.plans[unit].places.length;
      for (let writer = 0; writer < Math.min(writers, count); writer++) {
        const own = new BigUint64Array(this.memory, at + writer * bytes + ownCountsAt, placeWords + words.length);
        for (let index = 0; index < placeWords; index++) {
          tallies[Math.floor(index / PLACE_COUNTERS) * TALLY_WORDS + EXITS_WORD + (index % PLACE_COUNTERS)] +=
            own[index];
        }
        words.forEach((word, index) => (variables[word] += own[placeWords + index]));
        own.fill(0n);
      }
    }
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
