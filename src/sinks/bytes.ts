/** For each byte, its two hexadecimal digits as a little-endian number. */
export const HEX_PAIRS = Uint16Array.from({ length: 256 }, (_, byte) => {
  const digitOf = (value: number): number => value + (value < 10 ? 0x30 : 0x57);
  return digitOf(byte >> 4) | (digitOf(byte & 15) << 8);
});

/** Bytes past the end that a write of whole words may touch. */
const SLACK = 8;
const BILLION = 1e9;

/** Text that is added often, and so is kept as words. */
export class Literal {
  readonly words: Int32Array;
  readonly length: number;

  constructor(text: string) {
    this.length = Buffer.byteLength(text);
    this.words = new Int32Array((this.length + 3) >> 2);
    Buffer.from(this.words.buffer).write(text);
  }
}

export function u32At(buffer: Buffer, at: number): number {
  return (buffer[at] | (buffer[at + 1] << 8) | (buffer[at + 2] << 16) | (buffer[at + 3] << 24)) >>> 0;
}

const wordsOf = ({ buffer, byteOffset, length }: Buffer): DataView => new DataView(buffer, byteOffset, length);

/** A buffer that grows as it is filled. Formats write straight into it, since building strings costs several times more. */
export class Bytes {
  buffer = Buffer.allocUnsafe(256);
  /** The same memory. */
  words = wordsOf(this.buffer);
  length = 0;
  private capacity = this.buffer.length - SLACK;

  /** Adds `count` bytes of unknown content, and gives their offset. Read `buffer` only afterwards: it may have moved. */
  extend(count: number): number {
    const at = this.length;
    this.length = at + count;
    if (this.length > this.capacity) this.grow(at);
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

  literal({ words: source, length }: Literal): this {
    const at = this.extend(length);
    const { words } = this;
    for (let i = 0; i << 2 < length; i++) words.setInt32(at + (i << 2), source[i], true);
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
  decimal(value: number, minimumDigits = 1): this {
    let digits = 1;
    for (let limit = 10; limit <= value; limit *= 10) digits++;
    if (digits < minimumDigits) digits = minimumDigits;
    const at = this.extend(digits);
    const { buffer } = this;
    for (let i = digits - 1, rest = value >>> 0; i >= 0; i--) {
      const next = (rest / 10) >>> 0;
      buffer[at + i] = 0x30 + rest - next * 10;
      rest = next;
    }
    return this;
  }

  /** The unsigned number with these halves, with no bigint while a double holds it. */
  decimal64(high: number, low: number): this {
    if (high === 0) return this.decimal(low);
    if (high >= 1 << 21) return this.ascii(String((BigInt(high) << 32n) | BigInt(low)));
    const value = high * 2 ** 32 + low;
    const rest = value % BILLION;
    return this.decimal((value - rest) / BILLION).decimal(rest, 9);
  }

  /** A 32-bit number. */
  hex(value: number, minimumDigits = 1): this {
    const digits = Math.max(minimumDigits, (35 - Math.clz32(value)) >> 2);
    const at = this.extend(digits);
    const { buffer } = this;
    for (let i = digits - 1, rest = value; i >= 0; i--, rest >>>= 4) buffer[at + i] = HEX_PAIRS[rest & 15] >> 8;
    return this;
  }

  hex64(high: number, low: number, minimumDigits = 1): this {
    return high === 0 ? this.hex(low, minimumDigits) : this.hex(high).hex(low, 8);
  }

  /** Two digits for each byte. */
  hexBytes(source: Buffer, from: number, count: number): this {
    const at = this.extend(count * 2);
    const { words } = this;
    for (let i = 0; i < count; i++) words.setUint16(at + i * 2, HEX_PAIRS[source[from + i]], true);
    return this;
  }

  u16(value: number): this {
    return this.byte(value).byte(value >>> 8);
  }

  u32(value: number): this {
    return this.u16(value).u16(value >>> 16);
  }

  /** A number that a double holds. */
  u64(value: number): this {
    return this.u32(value >>> 0).u32(Math.floor(value / 2 ** 32));
  }

  private grow(kept: number): void {
    const larger = Buffer.allocUnsafe(this.length * 2);
    this.buffer.copy(larger, 0, 0, kept);
    this.buffer = larger;
    this.words = wordsOf(larger);
    this.capacity = larger.length - SLACK;
  }
}
