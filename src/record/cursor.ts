/** Reads little-endian values in turn, and throws a RangeError past the end. */
export class Cursor {
  constructor(
    private readonly buffer: Buffer,
    private readonly wordBytes: number,
    public at = 0,
  ) {}

  get done(): boolean {
    return this.at >= this.buffer.length;
  }

  bytes(count: number): Buffer {
    if (this.at + count > this.buffer.length) throw new RangeError('the data ends early');
    return this.buffer.subarray(this.at, (this.at += count));
  }

  number(size: number): number {
    const value = this.buffer.readUIntLE(this.at, size);
    this.at += size;
    return value;
  }

  word(size = this.wordBytes): bigint {
    const low = BigInt(this.number(4));
    return size === 4 ? low : low | (BigInt(this.number(4)) << 32n);
  }

  words(count: number): bigint[] {
    return Array.from({ length: count }, () => this.word());
  }
}
