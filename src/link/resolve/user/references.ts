// Where a module's code may refer to an address. Nothing is decoded, which would take seconds in a large file, so each
// answer must be checked against the instructions of its function.
import { lazy, remembered } from '../../../support/base/collections';
import { Tag } from '../../../binary/elf/dynamic';
import { FileType, SegmentFlag } from '../../../binary/elf/file';
import { leaTargetsIn } from './far-entries';
import { UserModule } from './module';
import { Loaded, PointerFields, isCallOrJump } from './pointer-fields';

const [CALL, JUMP, TWO_BYTE_OPCODE, INDIRECT] = [0xe8, 0xe9, 0x0f, 0xff];
/** The byte after INDIRECT, without its `reg` field: an address alone, and a register plus 32 bits. */
const [FIXED_OPERAND, BASED_OPERAND] = [0x05, 0x80];
/** The high bytes of a short distance, and `pause`. */
const THUNK_MIDDLE = Buffer.from('000000f390', 'hex');
/** Segments that end further from the first are not searched. */
const MAX_IMAGE = 2 ** 30;

export class References {
  private readonly base: bigint;
  private readonly segments: readonly Loaded[];
  /** Sorted, each with a target in its high half, and in its low half the opcode that refers to that. */
  private readonly branches: BigUint64Array;
  /** 32-bit code that can load anywhere counts addresses from its offset table. */
  private readonly origin?: number;
  private loaded?: ReadonlySet<number>;
  private words?: Uint8Array;
  private readonly fields = lazy(
    () =>
      new PointerFields({
        base: Number(this.base),
        segments: this.segments,
        pointers: new Map(this.pointers()),
        variableAt: (word) => this.variableAt(word),
      }),
  );
  private readonly groups = new Map<readonly number[], readonly bigint[]>();

  constructor(private readonly module: UserModule) {
    const { file } = module;
    this.base = file.loadable[0].address;
    const near = file.loadable.filter(
      ({ address, fileSize }) => address >= this.base && address + fileSize - this.base <= MAX_IMAGE,
    );
    this.segments = near.map(({ address, offset, fileSize, flags }) => ({
      start: Number(address - this.base),
      bytes: file.read(offset, fileSize),
      isCode: (flags & SegmentFlag.Execute) !== 0,
    }));
    const table = file.wordBits === 32 ? module.dynamic().value(Tag.OffsetTable) : undefined;
    this.origin = table === undefined ? undefined : Number(table - this.base);
    const halves: number[] = [];
    for (const segment of this.segments) if (segment.isCode) this.findBranches(segment, halves);
    this.branches = new BigUint64Array(Uint32Array.from(halves).buffer).sort();
  }

  /** The opcodes of the calls, and of the jumps with 32-bit distances, that go to an address or through a slot there. */
  branchesTo(target: bigint): bigint[] {
    const { branches, base } = this;
    const first = (target - base) << 32n;
    let [low, high] = [0, branches.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (branches[middle] < first) low = middle + 1;
      else high = middle;
    }
    const found = [];
    for (; low < branches.length && branches[low] - first < MAX_IMAGE; low++) found.push(base + branches[low] - first);
    return found;
  }

  /** The opcodes of the indirect calls and jumps. */
  *indirect(): Generator<bigint> {
    for (const { start, bytes } of this.segments.filter(({ isCode }) => isCode)) {
      for (let at = bytes.indexOf(INDIRECT); at >= 0; at = bytes.indexOf(INDIRECT, at + 1)) {
        if (isCallOrJump(bytes[at + 1])) yield this.base + BigInt(start + at);
      }
    }
  }

  /** The calls that are followed by `pause`, as the first instruction of a thunk is. */
  thunks(): bigint[] {
    const found = [];
    for (const { start, bytes } of this.segments.filter(({ isCode }) => isCode)) {
      for (let at = bytes.indexOf(THUNK_MIDDLE); at >= 0; at = bytes.indexOf(THUNK_MIDDLE, at + 1)) {
        if (bytes[at - 2] === CALL) found.push(this.base + BigInt(start + at - 2));
      }
    }
    return found;
  }

  /** Whether the file may make a pointer to the address. */
  isTaken(address: bigint): boolean {
    const offset = Number(address - this.base);
    const code = this.segments.filter(({ isCode }) => isCode);
    this.loaded ??= new Set(code.flatMap(({ bytes, start }) => leaTargetsIn(bytes, start)));
    this.words ??= this.findWords();
    return this.loaded.has(offset) || this.words[offset] === 1;
  }

  /** In a 64-bit file: as `PointerFields.branchesTo`. A field gives the same list for every function. */
  likelyBranchesTo(address: bigint): (readonly bigint[])[] {
    const groups = this.fields().branchesTo(Number(address - this.base));
    return groups.map((group) => remembered(this.groups, group, () => group.map((at) => this.base + BigInt(at))));
  }

  /** In a 64-bit file: a byte of each instruction that loads the address. */
  loadsOf(address: bigint): bigint[] {
    return this.fields()
      .loadsOf(Number(address - this.base))
      .map((at) => this.base + BigInt(at));
  }

  /** The words of a 64-bit file's data that hold its own addresses, each with that address. */
  private *pointers(): Generator<[number, number]> {
    const relocated = this.module.offsetTable().addends();
    for (const [word, address] of relocated) yield [Number(word - this.base), Number((address ?? 0n) - this.base)];
    if (relocated.size > 0) return;
    const [base, size] = [Number(this.base), this.size];
    for (const { start, bytes } of this.segments.filter(({ isCode }) => !isCode)) {
      for (let at = -start & 7; at + 8 <= bytes.length; at += 8) {
        const address = bytes.readUInt32LE(at) - base;
        if (address > 0 && address < size && bytes.readUInt32LE(at + 4) === 0) yield [start + at, address];
      }
    }
  }

  private variableAt(word: number): number | undefined {
    const address = this.base + BigInt(word);
    const [symbol] = this.module.symbols.downFrom(address);
    return symbol && address < symbol.address + symbol.size ? Number(symbol.address - this.base) : undefined;
  }

  private get size(): number {
    return Math.max(0, ...this.segments.map(({ start, bytes }) => start + bytes.length));
  }

  /** Marks each address that a word of the file holds. Only 64-bit code that can load anywhere has none in itself. */
  private findWords(): Uint8Array {
    const { file } = this.module;
    const marks = new Uint8Array(this.size);
    const symbols = file.section('.dynsym');
    const [from, length] = symbols ? [Number(symbols.address - this.base), Number(symbols.size)] : [0, 0];
    const base = Number(this.base);
    for (const { start, bytes, isCode } of this.segments) {
      const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
      const step = isCode && (file.wordBits === 32 || file.type === FileType.Executable) ? 1 : file.wordBits / 8;
      for (let at = -start & (step - 1); at + 4 <= bytes.length; at += step) {
        if (start + at >= from && start + at < from + length) continue;
        const word = view.getUint32(at, true);
        if (word - base >= 0 && word - base < marks.length) marks[word - base] = 1;
        const relative = isCode && this.origin !== undefined ? this.origin + (word | 0) : -1;
        if (relative >= 0 && relative < marks.length) marks[relative] = 1;
      }
    }
    return marks;
  }

  private findBranches({ start, bytes }: Loaded, halves: number[]): void {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const end = this.size;
    const [is64Bit, base] = [this.module.file.wordBits === 64, Number(this.base)];
    const add = (opcode: number, target: number): void => {
      if (target >= 0 && target < end) halves.push(start + opcode, target);
    };
    for (let at = 1; at + 4 <= bytes.length; at++) {
      const before = bytes[at - 1];
      if (before === CALL || before === JUMP) {
        add(at - 1, start + at + 4 + view.getInt32(at, true));
      } else if (bytes[at - 2] === TWO_BYTE_OPCODE) {
        if (before >> 4 === 8) add(at - 2, start + at + 4 + view.getInt32(at, true));
      } else if (bytes[at - 2] === INDIRECT && isCallOrJump(before)) {
        const word = view.getInt32(at, true);
        if ((before & 0xc7) === FIXED_OPERAND) add(at - 2, is64Bit ? start + at + 4 + word : (word >>> 0) - base);
        else if ((before & 0xc0) === BASED_OPERAND && this.origin !== undefined) add(at - 2, this.origin + word);
      }
    }
  }
}
