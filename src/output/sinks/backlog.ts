// The queue of a sink. Records are copied into a few large buffers that are used again, so they leave no garbage.
import { LentRecords } from '../record/lent';
import { Batch, HEADER_SIZE, Header, LogRecord, Origin } from '../record/record';
import { LaidOut, Layout, NO_LAYOUT } from './layout';

const CHUNK_BYTES = 256 << 10;
const MOST_SPARE_CHUNKS = 16;
/** The padding that a ring may have between two records. It is cheaper to copy than to skip. */
const LONGEST_GAP = 16;

/** A record, which is valid until it is removed; or a line of text. */
export type Entry = LogRecord | string;

const { length: LENGTH_AT, load: LOAD_AT, place: PLACE_AT, kind: KIND_AT } = Header;

const wordsOf = ({ buffer, byteOffset, length }: Buffer): DataView => new DataView(buffer, byteOffset, length);

const sizeAt = (words: DataView, offset: number): number => HEADER_SIZE + words.getUint16(offset + LENGTH_AT, true);

/** A run is consecutive records with the same load, place and kind. Gives the end of the run that starts at `first`. */
function endOfRun(words: DataView, offsets: Batch['offsets'], first: number, limit: number): number {
  const start = offsets[first];
  const load = words.getInt32(start + LOAD_AT, true);
  const place = words.getInt32(start + PLACE_AT, true);
  const kind = words.getUint8(start + KIND_AT);
  let end = first + 1;
  for (; end < limit; end++) {
    const at = offsets[end];
    if (words.getInt32(at + PLACE_AT, true) !== place || words.getInt32(at + LOAD_AT, true) !== load) break;
    if (words.getUint8(at + KIND_AT) !== kind) break;
  }
  return end;
}

/** Calls `visit` with the first record and the length of each run. */
export function forEachRun(records: LentRecords, visit: (record: LogRecord, count: number) => void): void {
  const { buffer, offsets } = records;
  const words = wordsOf(buffer);
  for (let first = 0, end; first < offsets.length; first = end) {
    end = endOfRun(words, offsets, first, offsets.length);
    visit(new LogRecord(records.originAt(first), buffer, offsets[first]), end - first);
  }
}

const ENTRIES_IN_CHUNK = Math.ceil(CHUNK_BYTES / HEADER_SIZE);

export class Chunk {
  readonly buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  readonly offsets = new Uint32Array(ENTRIES_IN_CHUNK);
  readonly layouts = new Uint32Array(ENTRIES_IN_CHUNK);
  /** For each entry, where its run ends. */
  readonly runEnds = new Uint16Array(ENTRIES_IN_CHUNK);
  /** The origin or the line of each run, at its last entry. */
  readonly origins = new Array<Origin | string>(ENTRIES_IN_CHUNK).fill('');
  /** The first entry that has not been removed. */
  first = 0;
  count = 0;
  used = 0;

  at(index: number): Entry {
    const origin = this.origins[this.runEnds[index] - 1];
    return typeof origin === 'string' ? origin : new LogRecord(origin, this.buffer, this.offsets[index]);
  }

  from(index: number): LaidOut {
    const { buffer, offsets, layouts, count } = this;
    return { buffer, offsets: offsets.subarray(index, count), layouts: layouts.subarray(index, count) };
  }
}

const spare: Chunk[] = [];

export class Backlog {
  readonly chunks: Chunk[] = [];
  size = 0;
  /** How many entries have left it, ever. */
  removed = 0;

  constructor(private readonly layoutOf?: (origin: Origin) => Layout) {}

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
    const words = wordsOf(records.buffer);
    for (let first = 0; first < records.length;) first = this.pushNeighbours(records, words, first);
  }

  /** Removes the first entries. `leave` gets the first entry and the length of each run among them. */
  remove(count: number, leave: (entry: Entry, count: number) => void): void {
    for (let left = count; left > 0;) {
      const chunk = this.chunks[0];
      const taken = Math.min(left, chunk.runEnds[chunk.first] - chunk.first);
      const entry = chunk.at(chunk.first);
      left -= taken;
      chunk.first += taken;
      this.size -= taken;
      this.removed += taken;
      leave(entry, taken);
      if (chunk.first === chunk.count) this.recycle(chunk);
    }
  }

  /** Copies in one piece the records that lie together and fit one chunk, and gives the index after them. */
  private pushNeighbours(records: LentRecords, words: DataView, first: number): number {
    const { buffer, offsets } = records;
    const start = offsets[first];
    const chunk = this.roomFor(sizeAt(words, start));
    const shift = chunk.used - start;
    const placed = chunk.offsets;
    const indexShift = chunk.count - first;
    let index = first;
    let end = start;
    for (; index < offsets.length; index++) {
      const offset = offsets[index];
      if (offset - end > LONGEST_GAP) break;
      const next = offset + HEADER_SIZE + words.getUint16(offset + LENGTH_AT, true);
      if (next + shift > CHUNK_BYTES) break;
      placed[index + indexShift] = offset + shift;
      end = next;
    }
    chunk.used += buffer.copy(chunk.buffer, chunk.used, start, end);
    for (let run = first; run < index;) {
      const count = endOfRun(words, offsets, run, index) - run;
      this.addRun(chunk, records.originAt(run), count, 0);
      run += count;
    }
    return index;
  }

  private addRun(chunk: Chunk, origin: Origin | string, count: number, size: number): void {
    const layout = typeof origin === 'string' ? NO_LAYOUT : (this.layoutOf?.(origin) ?? NO_LAYOUT);
    const { origins, layouts, runEnds } = chunk;
    const end = chunk.count + count;
    for (let index = chunk.count; index < end; index++) {
      layouts[index] = layout;
      runEnds[index] = end;
    }
    origins[end - 1] = origin;
    chunk.count = end;
    chunk.used += size;
    this.size += count;
  }

  private roomFor(size: number): Chunk {
    const last = this.chunks.at(-1);
    if (last && last.used + size <= CHUNK_BYTES) return last;
    const chunk = spare.pop() ?? new Chunk();
    this.chunks.push(chunk);
    return chunk;
  }

  private recycle(chunk: Chunk): void {
    this.chunks.shift();
    chunk.first = chunk.count = chunk.used = 0;
    if (spare.length < MOST_SPARE_CHUNKS) spare.push(chunk);
  }
}
