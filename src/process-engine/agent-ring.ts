// Reads the ring of native/agent/ring.h. The targets can write anything there, so each record is checked in our copy.
import { Plan } from '../plan/plan';
import { Batch, HEADER_SIZE, Header, RecordKind } from '../record/record';
import { Board, BoardAt, LINE } from './board';

const SEAL = 0x64707273;
const SEAL_BYTES = 8;
const BATCH_BYTES = 1 << 18;
const LONGEST_ENTRY = SEAL_BYTES + HEADER_SIZE + (1 << 16);

const entryBytes = (length: number): number => (SEAL_BYTES + HEADER_SIZE + length + 7) & ~7;

export class AgentRing {
  /** Our own count: the one on the board is only for the writers. */
  tail = 0;
  private readonly words: BigUint64Array;
  private readonly halves: Uint32Array;
  private readonly bytes: Uint8Array;
  private readonly copy = Buffer.allocUnsafeSlow(BATCH_BYTES + LONGEST_ENTRY);
  private readonly view = new DataView(this.copy.buffer);
  private readonly offsets = new Uint32Array(BATCH_BYTES / HEADER_SIZE);

  /** `writerCount` tells how many of the board's writers have been in use. */
  constructor(
    private readonly board: Board,
    private readonly plans: readonly Plan[],
    private readonly writerCount: () => number,
  ) {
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
    const { halves, offsets, tail } = this;
    const start = tail % this.board.ringSize;
    const limit = Math.min(goal - tail, BATCH_BYTES, this.board.ringSize - start);
    let [size, count] = [0, 0];
    while (size < limit && this.isSealed(start + size, tail + size)) {
      offsets[count++] = size + SEAL_BYTES;
      size += entryBytes(halves[(start + size + SEAL_BYTES + Header.kind) >> 2] >>> 16);
    }
    this.copy.set(this.bytes.subarray(start, start + size));
    this.moveTail(size);
    return { buffer: this.copy, offsets: this.soundOnes(count, size) };
  }

  private isSealed(offset: number, position: number): boolean {
    const { halves } = this;
    return halves[(offset >> 2) + 1] === SEAL && halves[offset >> 2] === (position / 8) >>> 0;
  }

  private isWhole(position: number): boolean {
    return this.isSealed(position % this.board.ringSize, position);
  }

  /** Passes over what a thread that was killed has left unfinished. False if a living one is at work there. */
  private skipAbandoned(goal: number): boolean {
    if (this.isWhole(this.tail)) return true;
    const inWork = new Set<number>();
    for (let writer = this.writerCount(); writer-- > 0;) {
      inWork.add(Number(Atomics.load(this.words, (BoardAt.writers + writer * LINE) / 8)) - 1);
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

  private soundOnes(count: number, size: number): Uint32Array {
    const { view, offsets, plans } = this;
    let kept = 0;
    for (let index = 0; index < count; index++) {
      const at = offsets[index];
      const end = index + 1 < count ? offsets[index + 1] - SEAL_BYTES : size;
      const unit = view.getUint32(at + Header.load, true);
      const isSound =
        at + HEADER_SIZE + view.getUint16(at + Header.length, true) <= end &&
        view.getUint8(at + Header.kind) <= RecordKind.StackTrace &&
        unit < plans.length &&
        view.getUint32(at + Header.place, true) < plans[unit].places.length;
      if (isSound) offsets[kept++] = at;
    }
    return offsets.subarray(0, kept);
  }
}
