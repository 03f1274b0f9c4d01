import { WordBits } from '../../support/base/words';
import { stringAt } from './layouts';

const Encoding = { Format: 0x0f, Signed: 0x08, Base: 0x70, FromHere: 0x10 } as const;
const LEB128 = 1;

/** Reads DWARF's variable-length data in order. Reading past the end throws a RangeError. */
export class Cursor {
  /** `address` is the link-time address of the first byte. */
  constructor(
    readonly bytes: Buffer,
    private readonly address: bigint,
    private readonly wordBits: WordBits,
    public at = 0,
  ) {}

  unsigned(size: 1 | 2 | 4): number {
    this.at += size;
    return (size === 1 ? this.bytes[this.at - 1] : undefined) ?? this.bytes.readUIntLE(this.at - size, size);
  }

  leb128(signed = false): number {
    let value = 0;
    for (let weight = 1; weight < 2 ** 70; weight *= 128) {
      const byte = this.unsigned(1);
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return signed && byte & 0x40 ? value - weight * 128 : value;
    }
    throw new RangeError('a number is too long');
  }

  text(): string {
    const end = this.bytes.indexOf(0, this.at);
    if (end < 0) throw new RangeError('a text has no end');
    const text = stringAt(this.bytes, this.at);
    this.at = end + 1;
    return text;
  }

  /** A number in the format of a `DW_EH_PE` encoding. */
  encoded(encoding: number): bigint {
    const signed = (encoding & Encoding.Signed) !== 0;
    const format = encoding & Encoding.Format & ~Encoding.Signed;
    if (format === LEB128) return BigInt(this.leb128(signed));
    const size = format === 0 ? this.wordBits / 8 : 1 << (format - 1);
    if (size > 8) throw new RangeError('an encoding is unknown');
    const { bytes, at } = this;
    this.at += size;
    if (size === 8) return signed ? bytes.readBigInt64LE(at) : bytes.readBigUInt64LE(at);
    return BigInt(signed ? bytes.readIntLE(at, size) : bytes.readUIntLE(at, size));
  }

  /** A link-time address in a `DW_EH_PE` encoding. */
  pointer(encoding: number): bigint {
    const base = (encoding & Encoding.Base) === Encoding.FromHere ? this.address + BigInt(this.at) : 0n;
    return BigInt.asUintN(this.wordBits, base + this.encoded(encoding));
  }
}
