// How far each function of a 64-bit Go program has moved the stack pointer, from `.gopclntab`, which `strip` leaves in.
import { Cursor } from './cursor';
import { ElfFile } from './file';

const SECTIONS = ['.gopclntab', '.data.rel.ro.gopclntab'];
const HeaderAt = { count: 8, textStart: 24, deltas: 56, functions: 64, end: 72 } as const;
/** By the table's magic number, that of Go 1.18 or of 1.20 on, where a function's record has its flags. */
const FLAGS_AT: Readonly<Record<number, number | undefined>> = { 0xfffffff0: 37, 0xfffffff1: 41 };
const DELTAS_AT = 16;
/** An entry of the index has two offsets of 32 bits: of the function in the text, and of its record. */
const ENTRY_SIZE = 8;
const Flag = { TopFrame: 1, WritesSp: 2 } as const;

/** From `start` on, the return address is `delta` bytes above the stack pointer. */
export interface StackDelta {
  readonly start: bigint;
  readonly delta: number;
}

export interface GoFunction {
  /** Go's own traceback ends here. */
  readonly isTopFrame: boolean;
  /** It switches stacks, so its deltas do not hold. */
  readonly writesSp: boolean;
  readonly deltas: readonly StackDelta[];
  readonly end: bigint;
}

/** The constructor and the methods throw a RangeError if the table is malformed. */
export class GoFunctions {
  readonly count: number;
  private readonly textStart: bigint;
  private readonly indexAt: number;

  /** Undefined for a format that is not known, or if only the loader fills in where the text starts. */
  static read(file: ElfFile): GoFunctions | undefined {
    const section = file.sections.find(({ name }) => SECTIONS.includes(name));
    if (!section || file.wordBits !== 64) return undefined;
    const header = file.read(section.offset, HeaderAt.end);
    const flagsAt = FLAGS_AT[header.readUInt32LE(0)];
    if (flagsAt === undefined || header.readBigUInt64LE(HeaderAt.textStart) === 0n) return undefined;
    const skipped = header.readBigUInt64LE(HeaderAt.deltas);
    return new GoFunctions(header, file.read(section.offset + skipped, section.size - skipped), flagsAt);
  }

  /** `bytes` start with the deltas, after the names. */
  private constructor(
    header: Buffer,
    readonly bytes: Buffer,
    private readonly flagsAt: number,
  ) {
    this.count = header.readUInt32LE(HeaderAt.count);
    this.textStart = header.readBigUInt64LE(HeaderAt.textStart);
    this.indexAt = Number(header.readBigUInt64LE(HeaderAt.functions) - header.readBigUInt64LE(HeaderAt.deltas));
    // The index has one more entry, for the end of the text.
    this.startOf(this.count);
  }

  startOf(index: number): bigint {
    return this.textStart + BigInt(this.bytes.readUInt32LE(this.indexAt + index * ENTRY_SIZE));
  }

  /** The index of the last function that starts at or before the address, or else 0. */
  indexNear(address: bigint): number {
    let index = 0;
    for (let step = 2 ** 31; step >= 1; step /= 2) {
      if (index + step < this.count && this.startOf(index + step) <= address) index += step;
    }
    return index;
  }

  /** It gives no more than `most` deltas, and `end` is where the last of those stops. */
  at(index: number, most: number): GoFunction {
    const { bytes, indexAt } = this;
    const record = indexAt + bytes.readUInt32LE(indexAt + index * ENTRY_SIZE + 4);
    const flags = bytes.readUInt8(record + this.flagsAt);
    const cursor = new Cursor(bytes, 0n, 64, bytes.readUInt32LE(record + DELTAS_AT));
    const deltas: StackDelta[] = [];
    let [end, delta] = [this.startOf(index), -1];
    // An offset of 0 stands for no deltas. Each pair is a change, in zigzag form, and a length; no change ends them.
    while (cursor.at > 0 && deltas.length < most) {
      const change = cursor.leb128();
      if (change === 0) break;
      delta += change % 2 === 0 ? change / 2 : -(change + 1) / 2;
      deltas.push({ start: end, delta });
      end += BigInt(cursor.leb128());
    }
    return { isTopFrame: (flags & Flag.TopFrame) !== 0, writesSp: (flags & Flag.WritesSp) !== 0, deltas, end };
  }
}
