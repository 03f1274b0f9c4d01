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
    this.at += count;
    return this.buffer.subarray(this.at - count, this.at);
  }

  /** UTF-8, up to a NUL. */
  text(): string {
    const end = this.buffer.indexOf(0, this.at);
    return this.bytes(end < 0 ? Infinity : end + 1 - this.at)
      .subarray(0, -1)
      .toString();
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
