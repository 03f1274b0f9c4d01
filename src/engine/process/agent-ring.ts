// Reads the ring of native/agent/ring.h. A target can write anything there, so each record is copied and then checked.
import fs from 'node:fs';
import { lazy } from '../../support/base/collections';
import { tolerating } from '../../support/base/errors';
import { Plan } from '../../model/plan/plan';
import { Batch, HEADER_SIZE } from '../../output/record/record';
import { loadAddon } from '../../support/system/native';
import { SharedAt, SharedMemory, writerAt } from './shared-memory';

const [SEAL, SHORT_SEAL] = [0x64707273, 0x64707274];
const CLOCK_SOURCE = '/sys/devices/system/clocksource/clocksource0/current_clocksource';
const BATCH_BYTES = 1 << 18;
const LONGEST_RECORD = HEADER_SIZE + (1 << 16);

/** See native/render/ring_reader.h. */
interface RingReader {
  startTickClock(): void;
  takeEntries(
    entries: Uint8Array,
    position: number,
    limit: number,
    placeCounts: Uint32Array,
    records: Buffer,
    offsets: Uint32Array,
  ): { count: number; ringBytes: number };
}

const reader = lazy(() => loadAddon('render') as RingReader);

/** Call it before the first short record is made. False if the kernel itself does not trust the time-stamp counter. */
export function startTickClock(): boolean {
  if (tolerating(['ENOENT', 'EACCES'], () => fs.readFileSync(CLOCK_SOURCE, 'utf8')) !== 'tsc\n') return false;
  reader().startTickClock();
  return true;
}

export class AgentRing {
  /** The copy of the tail in the shared memory is only for the writers, since a target could change it. */
  tail = 0;
  private readonly words: BigUint64Array;
  private readonly halves: Uint32Array;
  private readonly bytes: Uint8Array;
  private readonly copy = Buffer.allocUnsafeSlow(BATCH_BYTES + LONGEST_RECORD);
  private readonly placeCounts: Uint32Array;
  private readonly offsets = new Uint32Array(BATCH_BYTES / HEADER_SIZE);

  /** `writerCount` gives the number of writer entries in the shared memory that have been in use. */
  constructor(
    private readonly shared: SharedMemory,
    plans: readonly Plan[],
    private readonly writerCount: () => number,
  ) {
    this.placeCounts = Uint32Array.from(plans, ({ places }) => places.length);
    this.words = new BigUint64Array(shared.memory);
    this.halves = new Uint32Array(shared.memory, shared.ringAt);
    this.bytes = new Uint8Array(shared.memory, shared.ringAt);
  }

  get head(): number {
    return this.clamp(Number(Atomics.load(this.words, SharedAt.head / 8)));
  }

  /** As `Ring::isNearlyFull` in native/agent/ring.h. */
  get isNearlyFull(): boolean {
    return this.head - this.tail > (this.shared.ringSize / 8) * 7;
  }

  /** Clamps a position that a target wrote to one that is aligned and inside the ring. */
  clamp(position: number): number {
    return Math.max(this.tail, Math.min(position - (position % 8), this.tail + this.shared.ringSize));
  }

  /** Some of the records before `goal`, valid until the next call. Nothing if the first is still being written. */
  take(goal: number): Batch | undefined {
    if (!this.skipAbandoned(goal)) return undefined;
    const { copy, offsets, tail, placeCounts } = this;
    const start = tail % this.shared.ringSize;
    const limit = Math.min(goal - tail, BATCH_BYTES, this.shared.ringSize - start);
    const entries = this.bytes.subarray(start);
    const { count, ringBytes } = reader().takeEntries(entries, tail, limit, placeCounts, copy, offsets);
    this.moveTail(ringBytes);
    return { buffer: copy, offsets: offsets.subarray(0, count) };
  }

  private isWhole(position: number): boolean {
    const index = (position % this.shared.ringSize) >> 2;
    const seal = this.halves[index + 1];
    return (seal === SEAL || seal === SHORT_SEAL) && this.halves[index] === (position / 8) >>> 0;
  }

  /** Skips the entries that a killed thread left unfinished. False if a living thread is writing the next entry. */
  private skipAbandoned(goal: number): boolean {
    if (this.isWhole(this.tail)) return true;
    const beingWritten = new Set<number>();
    for (let writer = this.writerCount(); writer-- > 0;) {
      beingWritten.add(Number(Atomics.load(this.words, writerAt(writer) / 8)) - 1);
    }
    let position = this.tail;
    while (position < goal && !beingWritten.has(position) && !this.isWhole(position)) position += 8;
    const hasMoved = position > this.tail;
    this.moveTail(position - this.tail);
    return hasMoved || this.isWhole(position);
  }

  private moveTail(bytes: number): void {
    this.tail += bytes;
    Atomics.store(this.words, SharedAt.tail / 8, BigInt(this.tail));
  }
}
