import { Budget } from './budget';

/** A growing little-endian buffer, and the strings that it refers to. */
export class Output {
  private buffer = Buffer.alloc(4096);
  private length = 0;
  private readonly indexes = new Map<string, number>();

  constructor(readonly budget = new Budget()) {}

  unsigned(value: number, size: number): void {
    const offset = this.reserve(size);
    this.buffer.writeUIntLE(value, offset, size);
  }

  word(value: bigint): void {
    const offset = this.reserve(8);
    this.buffer.writeBigUInt64LE(BigInt.asUintN(64, value), offset);
  }

  bytes(value: Uint8Array): void {
    const offset = this.reserve(value.length);
    this.buffer.set(value, offset);
  }

  /** The string's index; strings are numbered in the order of their first use. */
  intern(value: string): number {
    const index = this.indexes.get(this.budget.spendText(value)) ?? this.indexes.size;
    this.indexes.set(value, index);
    return index;
  }

  get strings(): string[] {
    return [...this.indexes.keys()];
  }

  get written(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  private reserve(size: number): number {
    const offset = this.length;
    this.length += size;
    if (this.length > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * this.length);
    return offset;
  }
}
