// The functions of a Go program, from `.gopclntab`: their names and bounds, and how far each has moved the stack pointer.
import { Cursor } from './cursor';
import { ElfFile } from './file';
import { GoData, GoHeader } from './go-data';

/** Where `runtime._func` has its 32-bit members. */
const MemberAt = { name: 4, argumentBytes: 8, deltas: 16, files: 20, lines: 24, tableCount: 28, unit: 32 } as const;
/** Where it has its flags, before Go 1.20 and from then on. The count of its data and two lists of offsets follow. */
const FlagsAt = { old: 37, new: 41 } as const;
/** An entry of the index has two offsets of 32 bits: of the function in the text, and of its record. */
const ENTRY_SIZE = 8;
const Flag = { TopFrame: 1, WritesSp: 2, Assembly: 4 } as const;
const NO_DATA = 0xffffffff;
const LONGEST_NAME = 1 << 12;
/** A signal handler makes the interrupted instruction seem to have called these. */
const INJECTED = ['runtime.sigpanic', 'runtime.asyncPreempt'];

/** From `start` on, the return address is `delta` bytes above the stack pointer. */
export interface StackDelta {
  readonly start: bigint;
  readonly delta: number;
}

export interface GoFunction {
  /** Go's own traceback ends here. */
  readonly isOutermost: boolean;
  /** It switches stacks, or is the signal handler, so its deltas do not lead to a caller. */
  readonly leavesStack: boolean;
  /** Its return address is that of an interrupted instruction, and follows no call. */
  readonly isInjected: boolean;
  readonly deltas: readonly StackDelta[];
  readonly end: bigint;
}

/** The constructor and the methods throw a RangeError if the table is malformed. */
export class GoFunctions {
  readonly count: number;
  private readonly indexAt: number;
  private readonly flagsAt: number;

  /** Undefined if the file is not from Go 1.18 or later. */
  static read(file: ElfFile, data = new GoData(file)): GoFunctions | undefined {
    const [header, textStart] = [data.header(), data.textStart()];
    if (!header || textStart === undefined) return undefined;
    if (header.values > header.size) throw new RangeError('a part is outside the table');
    const { address, values, size } = header;
    return new GoFunctions(
      header,
      textStart,
      file.bytesAt(address, values),
      file.bytesAt(address + values, size - values),
    );
  }

  /** `texts` is the table up to its values, and `bytes` the rest. */
  private constructor(
    readonly header: GoHeader,
    private readonly textStart: bigint,
    readonly texts: Buffer,
    readonly bytes: Buffer,
  ) {
    this.count = Number(header.count);
    this.indexAt = Number(header.functions - header.values);
    this.flagsAt = header.isOld ? FlagsAt.old : FlagsAt.new;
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

  /** The index of the function that holds the address, or that it pads. */
  indexAround(address: bigint): number | undefined {
    return address >= this.startOf(0) && address < this.startOf(this.count) ? this.indexNear(address) : undefined;
  }

  member(index: number, name: keyof typeof MemberAt): number {
    return this.bytes.readUInt32LE(this.recordOf(index) + MemberAt[name]);
  }

  nameOf(index: number): string {
    return this.nameAt(this.member(index, 'name'));
  }

  /** Throws unless a name starts at this offset among the names. */
  nameAt(offset: number): string {
    const start = Number(this.header.names) + offset;
    if (offset > 0 && this.texts[start - 1] !== 0) throw new RangeError('no name starts there');
    return this.textAt(start);
  }

  /** The source file that has this number in the function's unit. */
  fileOf(index: number, number: number): string {
    const { units, files } = this.header;
    return this.textAt(
      Number(files) + this.texts.readUInt32LE(Number(units) + 4 * (this.member(index, 'unit') + number)),
    );
  }

  isAssembly(index: number): boolean {
    return this.hasFlag(index, Flag.Assembly);
  }

  /** It gives no more than `most` deltas, and `end` is where the last of those stops. */
  at(index: number, most: number): GoFunction {
    const deltas: StackDelta[] = [];
    const entry = this.startOf(index);
    let end = entry;
    for (const [value, upTo] of this.values(this.member(index, 'deltas'))) {
      if (deltas.length >= most) break;
      deltas.push({ start: end, delta: value });
      end = entry + BigInt(upTo);
    }
    const [isTopFrame, writesSp] = [Flag.TopFrame, Flag.WritesSp].map((flag) => this.hasFlag(index, flag));
    // The signal handler is the one top frame that returns.
    const isOutermost = isTopFrame && (writesSp || deltas.length === 1);
    const isInjected = INJECTED.includes(this.nameOf(index));
    return { isOutermost, leavesStack: isTopFrame || writesSp, isInjected, deltas, end };
  }

  /** What the table of values at that offset says of an address in the function; -1 if nothing. */
  valueAt(index: number, table: number, address: bigint): number {
    const offset = Number(address - this.startOf(index));
    for (const [value, upTo] of this.values(table)) if (offset < upTo) return value;
    return -1;
  }

  /** The offset of the function's further table of values with this number, or 0. */
  tableOf(index: number, number: number): number {
    const isThere = number < this.member(index, 'tableCount');
    return isThere ? this.bytes.readUInt32LE(this.recordOf(index) + this.flagsAt + 3 + 4 * number) : 0;
  }

  /** The offset of the function's data with this number, from `GoData.funcDataStart`. */
  dataOf(index: number, number: number): number | undefined {
    const countAt = this.recordOf(index) + this.flagsAt + 2;
    if (number >= this.bytes.readUInt8(countAt)) return undefined;
    const offset = this.bytes.readUInt32LE(countAt + 1 + 4 * (this.member(index, 'tableCount') + number));
    return offset === NO_DATA ? undefined : offset;
  }

  private textAt(start: number): string {
    const text = this.texts.subarray(start, start + LONGEST_NAME);
    const end = text.indexOf(0);
    return text.toString('utf8', 0, end < 0 ? text.length : end);
  }

  private recordOf(index: number): number {
    return this.indexAt + this.bytes.readUInt32LE(this.indexAt + index * ENTRY_SIZE + 4);
  }

  private hasFlag(index: number, flag: number): boolean {
    return (this.bytes.readUInt8(this.recordOf(index) + this.flagsAt) & flag) !== 0;
  }

  /** Each value of a table, and the offset in the function up to which it holds. A table at 0 is absent. */
  private *values(table: number): Generator<[value: number, upTo: number]> {
    const cursor = new Cursor(this.bytes, 0n, 64, table);
    // Each pair is a change, in zigzag form, and a length. After the first, no change ends them.
    for (let value = -1, upTo = 0; table > 0;) {
      const isFirst = cursor.at === table;
      const change = cursor.leb128();
      if (change === 0 && !isFirst) return;
      value += change % 2 === 0 ? change / 2 : -(change + 1) / 2;
      upTo += cursor.leb128();
      yield [value, upTo];
    }
  }
}
