// Reads the ring of native/agent/ring.h. The targets can write anything there, so each record is checked in our copy.
import { lazy } from '../base/collections';
import { Plan } from '../plan/plan';
import { Batch, HEADER_SIZE } from '../record/record';
import { loadAddon } from '../system/native';
import { Board, BoardAt, writerAt } from './board';

const SEAL = 0x64707273;
const BATCH_BYTES = 1 << 18;
const LONGEST_RECORD = HEADER_SIZE + (1 << 16);

/** See native/render/ring_reader.h. */
interface RingReader {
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

export class AgentRing {
  /** Our own count: the one on the board is only for the writers. */
  tail = 0;
  private readonly words: BigUint64Array;
  private readonly halves: Uint32Array;
  private readonly bytes: Uint8Array;
  private readonly copy = Buffer.allocUnsafeSlow(BATCH_BYTES + LONGEST_RECORD);
  private readonly placeCounts: Uint32Array;
  private readonly offsets = new Uint32Array(BATCH_BYTES / HEADER_SIZE);

  /** `writerCount` tells how many of the board's writers have been in use. */
  constructor(
    private readonly board: Board,
    plans: readonly Plan[],
    private readonly writerCount: () => number,
  ) {
    this.placeCounts = Uint32Array.from(plans, ({ places }) => places.length);
    this.words = new BigUint64Array(board.memory);
    this.halves = new Uint32Array(board.memory, board.ringAt);
    this.bytes = new Uint8Array(board.memory, board.ringAt);
  }

  get head(): number {
    return this.withinReach(Number(Atomics.load(this.words, BoardAt.head / 8)));
  }

  /** A position that a target has given, made one that the ring can hold. */
  withinReach(position: number): number {
    return Math.max(this.tail, Math.min(position - (position % 8), this.tail + this.board.ringSize));
  }

  /** Some of the records before `goal`, valid until the next call. Nothing if the first is still being written. */
  take(goal: number): Batch | undefined {
    if (!this.skipAbandoned(goal)) return undefined;
    const { copy, offsets, tail, placeCounts } = this;
    const start = tail % this.board.ringSize;
    const limit = Math.min(goal - tail, BATCH_BYTES, this.board.ringSize - start);
    const entries = this.bytes.subarray(start);
    const { count, ringBytes } = reader().takeEntries(entries, tail, limit, placeCounts, copy, offsets);
    this.moveTail(ringBytes);
    return { buffer: copy, offsets: offsets.subarray(0, count) };
  }

  private isWhole(position: number): boolean {
    const index = (position % this.board.ringSize) >> 2;
    return this.halves[index + 1] === SEAL && this.halves[index] === (position / 8) >>> 0;
  }

  /** Passes over what a thread that was killed has left unfinished. False if a living one is at work there. */
  private skipAbandoned(goal: number): boolean {
    if (this.isWhole(this.tail)) return true;
    const inWork = new Set<number>();
    for (let writer = this.writerCount(); writer-- > 0;) {
      inWork.add(Number(Atomics.load(this.words, writerAt(writer) / 8)) - 1);
    }
    let position = this.tail;
    while (position < goal && !inWork.has(position) && !this.isWhole(position)) position += 8;
    const hasMoved = position > this.tail;
    this.moveTail(position - this.tail);
    return hasMoved || this.isWhole(position);
  }

  private moveTail(bytes: number): void {
    this.tail += bytes;
    Atomics.store(this.words, BoardAt.tail / 8, BigInt(this.tail));
  }
}
