/** A growing buffer. Formats write straight into it, since building strings costs several times more. */
export class Bytes {
  buffer = Buffer.allocUnsafe(256);
  length = 0;

  /** Makes room for that many more. `buffer` may move. */
  reserve(count: number): void {
    if (this.length + count <= this.buffer.length) return;
    const larger = Buffer.allocUnsafe((this.length + count) * 2);
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
  }

  view(from = 0): Buffer {
    return this.buffer.subarray(from, this.length);
  }

  byte(value: number): this {
    return this.fill(value, 1);
  }

  fill(value: number, count: number): this {
    this.reserve(count);
    for (let i = 0; i < count; i++) this.buffer[this.length++] = value;
    return this;
  }

  copy(source: Buffer, from = 0, count = source.length): this {
    this.reserve(count);
    const { buffer, length } = this;
    if (count > 64) source.copy(buffer, length, from, from + count);
    else for (let i = 0; i < count; i++) buffer[length + i] = source[from + i];
    this.length += count;
    return this;
  }

  /** A byte for each character. */
  ascii(text: string): this {
    this.reserve(text.length);
    for (let i = 0; i < text.length; i++) this.buffer[this.length++] = text.charCodeAt(i);
    return this;
  }

  utf8(text: string): this {
    this.reserve(text.length * 3);
    this.length += this.buffer.write(text, this.length);
    return this;
  }

  u16(value: number): this {
    return this.byte(value).byte(value >>> 8);
  }

  u32(value: number): this {
    return this.u16(value).u16(value >>> 16);
  }

  /** The value must be below 2^53. */
  u64(value: number): this {
    return this.u32(value >>> 0).u32(Math.floor(value / 2 ** 32));
  }
}
