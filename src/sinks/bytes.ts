const DIGITS = Buffer.from('0123456789abcdef');

/** A buffer that grows as it is filled. Formats write straight into it, since building strings costs several times more. */
export class Bytes {
  buffer = Buffer.allocUnsafe(256);
  length = 0;

  /** Adds `count` bytes of unknown content, and gives their offset. Read `buffer` only afterwards: it may have moved. */
  extend(count: number): number {
    const at = this.length;
    this.length += count;
    if (this.length > this.buffer.length) {
      const larger = Buffer.allocUnsafe(this.length * 2);
      this.buffer.copy(larger, 0, 0, at);
      this.buffer = larger;
    }
    return at;
  }

  view(from = 0): Buffer {
    return this.buffer.subarray(from, this.length);
  }

  byte(value: number): this {
    const at = this.extend(1);
    this.buffer[at] = value;
    return this;
  }

  fill(value: number, count: number): this {
    const at = this.extend(count);
    for (let i = 0; i < count; i++) this.buffer[at + i] = value;
    return this;
  }

  copy(source: Buffer, from = 0, count = source.length): this {
    const at = this.extend(count);
    const { buffer } = this;
    if (count > 64) source.copy(buffer, at, from, from + count);
    else for (let i = 0; i < count; i++) buffer[at + i] = source[from + i];
    return this;
  }

  ascii(text: string): this {
    const at = this.extend(text.length);
    const { buffer } = this;
    for (let i = 0; i < text.length; i++) buffer[at + i] = text.charCodeAt(i);
    return this;
  }

  utf8(text: string): this {
    return this.copy(Buffer.from(text));
  }

  /** A 32-bit number. */
  decimal(value: number): this {
    let digits = 1;
    for (let limit = 10; limit <= value; limit *= 10) digits++;
    const at = this.extend(digits);
    for (let i = digits - 1, rest = value; i >= 0; i--) {
      const next = (rest / 10) >>> 0;
      this.buffer[at + i] = 0x30 + rest - next * 10;
      rest = next;
    }
    return this;
  }

  /** A 32-bit number. */
  hex(value: number, minimumDigits = 1): this {
    const digits = Math.max(minimumDigits, (35 - Math.clz32(value)) >> 2);
    const at = this.extend(digits);
    const { buffer } = this;
    for (let i = digits - 1, rest = value; i >= 0; i--, rest >>>= 4) buffer[at + i] = DIGITS[rest & 15];
    return this;
  }

  /** The little-endian 64-bit number at `from`, without the cost of a bigint. */
  hex64(source: Buffer, from: number, minimumDigits: number): this {
    const high = source.readUInt32LE(from + 4);
    const low = source.readUInt32LE(from);
    return high === 0 ? this.hex(low, minimumDigits) : this.hex(high).hex(low, 8);
  }

  /** Two digits for each byte. */
  hexBytes(source: Buffer, from: number, count: number): this {
    let at = this.extend(count * 2);
    const { buffer } = this;
    for (let i = from; i < from + count; i++) {
      buffer[at++] = DIGITS[source[i] >> 4];
      buffer[at++] = DIGITS[source[i] & 15];
    }
    return this;
  }

  u16(value: number): this {
    return this.byte(value).byte(value >>> 8);
  }

  u32(value: number): this {
    return this.u16(value).u16(value >>> 16);
  }
}
