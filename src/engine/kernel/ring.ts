// The reading side of the kernel's BPF ring buffer.
import { PAGE_SIZE } from '../../support/base/words';
import { Batch, HEADER_SIZE } from '../../output/record/record';
import { MapType, createMap } from '../../support/system/bpf';
import { Protection, mapShared, unmap } from '../../support/system/native';

const RING_SIZE = 16 << 20;

const ENTRY_HEADER = 8;
const BUSY = 1 << 31;
const DISCARDED = 1 << 30;
/**
 * The kernel maps the data twice in a row, so a record that wraps is contiguous. We map this much of the second copy.
 */
const WRAP_ROOM = 256 << 10;
const BATCH_SIZE = 256 << 10;

export function createRing(): number {
  return createMap({ name: 'dprobes_ring', type: MapType.RingBuffer, keySize: 0, valueSize: 0, entries: RING_SIZE });
}

export class RingReader {
  private readonly memories: ArrayBuffer[];
  private readonly consumer: BigUint64Array;
  private readonly producer: BigUint64Array;
  private readonly lengths: Int32Array;
  private readonly data: Uint8Array;
  private readonly copy = Buffer.allocUnsafeSlow(BATCH_SIZE + WRAP_ROOM);
  private readonly offsets = new Uint32Array(Math.ceil(BATCH_SIZE / HEADER_SIZE));

  constructor(fd: number) {
    const ours = mapShared(fd, 0, PAGE_SIZE, Protection.ReadWrite);
    const kernels = mapShared(fd, PAGE_SIZE, PAGE_SIZE + RING_SIZE + WRAP_ROOM, Protection.Read);
    this.memories = [ours, kernels];
    this.consumer = new BigUint64Array(ours, 0, 1);
    this.producer = new BigUint64Array(kernels, 0, 1);
    this.lengths = new Int32Array(kernels, PAGE_SIZE);
    this.data = new Uint8Array(kernels, PAGE_SIZE);
  }

  close(): void {
    this.memories.forEach(unmap);
  }

  get produced(): bigint {
    return Atomics.load(this.producer, 0);
  }

  get consumed(): bigint {
    return Atomics.load(this.consumer, 0);
  }

  /** At least a whole batch is waiting. */
  get isBehind(): boolean {
    return this.produced - this.consumed >= BATCH_SIZE;
  }

  /** Handlers have plenty of room left. */
  get hasRoom(): boolean {
    return this.produced - this.consumed < RING_SIZE / 2;
  }

  /** A copy of the next finished records, valid until the next call. They stay in the ring until `release`. */
  peek(): Batch | undefined {
    const { consumed, lengths, offsets } = this;
    const start = Number(consumed % BigInt(RING_SIZE));
    const limit = Math.min(start + Number(this.produced - consumed), start + BATCH_SIZE, RING_SIZE);
    let [end, count] = [start, 0];
    while (end < limit) {
      const length = Atomics.load(lengths, end >> 2);
      if (length & BUSY) break;
      if (!(length & DISCARDED)) offsets[count++] = end - start + ENTRY_HEADER;
      end += ((length & ~DISCARDED) + ENTRY_HEADER + 7) & ~7;
    }
    if (end === start) return undefined;
    this.copy.set(this.data.subarray(start, end));
    return { buffer: this.copy.subarray(0, end - start), offsets: offsets.subarray(0, count) };
  }

  release(batch: Batch): void {
    Atomics.add(this.consumer, 0, BigInt(batch.buffer.length));
  }
}
