import { Batch, HEADER_SIZE, Header, LogRecord, Origin, OriginOf } from './record';

/**
 * Records in a borrowed buffer, with no object for each. The owner reuses the buffer once the call that received them
 * has returned. Iterating gives views of a copy, which may be kept.
 */
export class LentRecords implements Batch, Iterable<LogRecord> {
  constructor(
    readonly buffer: Buffer,
    readonly offsets: Batch['offsets'],
    readonly originOf: OriginOf,
  ) {}

  get length(): number {
    return this.offsets.length;
  }

  originAt(index: number): Origin {
    const at = this.offsets[index];
    return this.originOf(this.buffer.readUInt32LE(at + Header.load), this.buffer.readUInt32LE(at + Header.place));
  }

  [Symbol.iterator](): Iterator<LogRecord> {
    const { offsets } = this;
    if (offsets.length === 0) return [].values();
    const [first, last] = [offsets[0], offsets[offsets.length - 1]];
    const end = last + HEADER_SIZE + this.buffer.readUInt16LE(last + Header.length);
    const copy = Buffer.from(this.buffer.subarray(first, end));
    return Array.from(offsets, (offset, index) => new LogRecord(this.originAt(index), copy, offset - first)).values();
  }
}

export type Records = readonly LogRecord[] | LentRecords;
