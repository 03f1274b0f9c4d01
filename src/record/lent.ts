import { Batch, HEADER_SIZE, Header, LogRecord, OriginOf } from './record';

/**
 * Records with no object for each, in a buffer that their owner fills again once the call that took them has returned.
 * Iterating gives views of a copy, which may be kept.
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

  *[Symbol.iterator](): Iterator<LogRecord> {
    const { offsets } = this;
    if (offsets.length === 0) return;
    const [first, last] = [offsets[0], offsets[offsets.length - 1]];
    const end = last + HEADER_SIZE + this.buffer.readUInt16LE(last + Header.length);
    const copy = Buffer.from(this.buffer.subarray(first, end));
    for (const offset of offsets) {
      const at = offset - first;
      const origin = this.originOf(copy.readUInt32LE(at + Header.load), copy.readUInt32LE(at + Header.place));
      yield new LogRecord(origin, copy, at);
    }
  }
}

export type Records = readonly LogRecord[] | LentRecords;
