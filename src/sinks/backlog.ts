// The queue of a sink. Records are copied into a few large buffers that are used again, so they leave no garbage.
import { LentRecords } from '../record/lent';
import { Batch, HEADER_SIZE, Header, LogRecord, Origin } from '../record/record';
import { u32At } from './bytes';

const CHUNK_BYTES = 256 << 10;
const MOST_SPARE_CHUNKS = 32;
/** What a ring may have between two records; it is cheaper to copy than to leave out. */
const LONGEST_GAP = 16;

/** A record, which is valid until it is removed; or a line of text. */
export type Entry = LogRecord | string;

const sizeAt = (buffer: Buffer, offset: number): number =>
  HEADER_SIZE + (buffer[offset + Header.length] | (buffer[offset + Header.length + 1] << 8));

/** Where the run ends that starts at this index: records with one load, place and kind. */
export function endOfRun({ buffer, offsets }: Batch, first: number, limit: number): number {
  const start = offsets[first];
  const [load, place] = [u32At(buffer, start + Header.load), u32At(buffer, start + Header.place)];
  const kind = buffer[start + Header.kind];
  let end = first + 1;
  for (; end < limit; end++) {
    const at = offsets[end];
    if (u32At(buffer, at + Header.place) !== place || u32At(buffer, at + Header.load) !== load) break;
    if (buffer[at + Header.kind] !== kind) break;
  }
  return end;
}

class Chunk {
  readonly buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  readonly offsets = new Uint32Array(Math.ceil(CHUNK_BYTES / HEADER_SIZE));
  /** For the first entry of each run, its origin or its line, and where it ends. */
  readonly origins = new Array<Origin | string>(this.offsets.length).fill('');
  readonly runEnds = new Uint16Array(this.offsets.length);
  count = 0;
  used = 0;
}

const spare: Chunk[] = [];

export class Backlog {
  private readonly chunks: Chunk[] = [];
  /** The index of the first entry in the first chunk. */
  private head = 0;
  size = 0;
  /** How many entries have left it, ever. */
  removed = 0;

  get memory(): number {
    return this.chunks.length * CHUNK_BYTES;
  }

  push(entry: Entry): void {
    if (typeof entry === 'string') return this.addRun(this.roomFor(HEADER_SIZE), entry, 1, HEADER_SIZE);
    const size = HEADER_SIZE + entry.length;
    const chunk = this.roomFor(size);
    chunk.offsets[chunk.count] = chunk.used;
    entry.buffer.copy(chunk.buffer, chunk.used, entry.offset, entry.offset + size);
    this.addRun(chunk, entry.origin, 1, size);
  }

  pushAll(records: LentRecords): void {
    for (let first = 0; first < records.length;) first = this.pushNeighbours(records, first);
  }

  /** Shows the entries from the first on, while `visit` returns true. */
  each(visit: (entry: Entry) => boolean): void {
    let index = this.head;
    for (const { buffer, offsets, origins, runEnds, count } of this.chunks) {
      while (index < count) {
        const origin = origins[index];
        for (const end = runEnds[index]; index < end; index++) {
          if (!visit(typeof origin === 'string' ? origin : new LogRecord(origin, buffer, offsets[index]))) return;
        }
      }
      index = 0;
    }
  }

  /** Removes the first entries. `leave` is shown one of each run of them, with their number. */
  remove(count: number, leave: (entry: Entry, count: number) => void): void {
    for (let left = count; left > 0;) {
      const [chunk, { head }] = [this.chunks[0], this];
      const origin = chunk.origins[head];
      const taken = Math.min(left, chunk.runEnds[head] - head);
      if (head + taken < chunk.runEnds[head]) {
        chunk.origins[head + taken] = origin;
        chunk.runEnds[head + taken] = chunk.runEnds[head];
      }
      left -= taken;
      this.head += taken;
      this.size -= taken;
      this.removed += taken;
      leave(typeof origin === 'string' ? origin : new LogRecord(origin, chunk.buffer, chunk.offsets[head]), taken);
      if (this.head === chunk.count) this.recycle(chunk);
    }
  }

  /** Copies in one piece the records that lie together and fit one chunk, and gives the index after them. */
  private pushNeighbours(records: LentRecords, first: number): number {
    const { buffer, offsets } = records;
    const start = offsets[first];
    const chunk = this.roomFor(sizeAt(buffer, start));
    const shift = chunk.used - start;
    let [index, end] = [first, start];
    for (; index < offsets.length && offsets[index] - end <= LONGEST_GAP; index++) {
      const next = offsets[index] + sizeAt(buffer, offsets[index]);
      if (next + shift > CHUNK_BYTES) break;
      chunk.offsets[chunk.count + index - first] = offsets[index] + shift;
      end = next;
    }
    chunk.used += buffer.copy(chunk.buffer, chunk.used, start, end);
    for (let run = first; run < index;) {
      const count = endOfRun(records, run, index) - run;
      this.addRun(chunk, records.originAt(run), count, 0);
      run += count;
    }
    return index;
  }

  private addRun(chunk: Chunk, origin: Origin | string, count: number, size: number): void {
    chunk.origins[chunk.count] = origin;
    chunk.runEnds[chunk.count] = chunk.count + count;
    chunk.count += count;
    chunk.used += size;
    this.size += count;
  }

  private roomFor(size: number): Chunk {
    const last = this.chunks.at(-1);
    if (last && last.used + size <= CHUNK_BYTES) return last;
    return this.chunks[this.chunks.push(spare.pop() ?? new Chunk()) - 1];
  }

  private recycle(chunk: Chunk): void {
    this.chunks.shift();
    this.head = chunk.count = chunk.used = 0;
    if (spare.length < MOST_SPARE_CHUNKS) spare.push(chunk);
  }
}
