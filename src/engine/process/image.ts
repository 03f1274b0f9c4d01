const viewOf = ({ buffer, byteOffset, length }: Buffer): DataView => new DataView(buffer, byteOffset, length);

/** Builds what native code reads: little-endian 64-bit words, and runs of bytes padded to a whole word. */
export class ImageWriter {
  private buffer = Buffer.alloc(4096);
  private view = viewOf(this.buffer);
  private length = 0;

  words(...values: readonly (number | bigint | boolean)[]): this {
    for (const value of values) {
      const offset = this.reserve(8);
      if (typeof value === 'boolean') this.view.setUint8(offset, Number(value));
      else if (typeof value === 'number' && value === value >>> 0) this.view.setUint32(offset, value, true);
      else this.view.setBigUint64(offset, BigInt(value), true);
    }
    return this;
  }

  /** Its length, then the bytes. */
  bytes(bytes: ArrayLike<number>): this {
    return this.words(bytes.length).raw(bytes);
  }

  raw(bytes: ArrayLike<number>): this {
    const offset = this.reserve(Math.ceil(bytes.length / 8) * 8);
    this.buffer.set(bytes, offset);
    return this;
  }

  /** Its length, then what `write` adds for each item. */
  list<T>(items: readonly T[], write: (item: T) => void): this {
    this.words(items.length);
    for (const item of items) write(item);
    return this;
  }

  finish(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  private reserve(size: number): number {
    const offset = this.length;
    this.length += size;
    if (this.length <= this.buffer.length) return offset;
    this.buffer = Buffer.concat([this.buffer], this.length * 2);
    this.view = viewOf(this.buffer);
    return offset;
  }
}
