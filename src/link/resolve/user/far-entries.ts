// The bytes of a 64-bit file's code that control may come to from afar. Nothing is decoded, which would take seconds in
// a large file: whatever looks like a reference counts as one, so some are found that are none.
import { ElfFile, ElfSegment, FileType, SegmentFlag } from '../../../binary/elf/file';

const [CALL, JUMP, TWO_BYTE_OPCODE, LOAD_ADDRESS] = [0xe8, 0xe9, 0x0f, 0x8d];
const LONGEST_TABLE = 1 << 16;
/** The bits of a mark: a direct call or jump leads there; a pointer or a table does. */
const [BY_BRANCH, BY_POINTER] = [1, 2];

interface Loaded {
  readonly start: number;
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly isCode: boolean;
}

function load(file: ElfFile, { address, offset, fileSize, flags }: ElfSegment): Loaded {
  const bytes = file.read(offset, fileSize);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  return { start: Number(address), bytes, view, isCode: (flags & SegmentFlag.Execute) !== 0 };
}

/** `lea REGISTER, [rip+…]`, with its distance at `at`. */
function isLoadOfAddress(bytes: Uint8Array, at: number): boolean {
  return bytes[at - 2] === LOAD_ADDRESS && (bytes[at - 1] & 0xc7) === 5 && (bytes[at - 3] & 0xfb) === 0x48;
}

/** Each `lea REGISTER, [rip+…]`: the offset of its distance, and the address that it loads. */
export function leasIn(bytes: Buffer, start: number): { at: number; target: number }[] {
  const found = [];
  for (let at = bytes.indexOf(LOAD_ADDRESS) + 2; at >= 2 && at + 4 <= bytes.length;) {
    if (isLoadOfAddress(bytes, at)) found.push({ at, target: start + at + 4 + bytes.readInt32LE(at) });
    at = bytes.indexOf(LOAD_ADDRESS, at - 1) + 2;
  }
  return found;
}

export function leaTargetsIn(bytes: Buffer, start: number): number[] {
  return leasIn(bytes, start).map(({ target }) => target);
}

/** Marks each address that any four bytes hold. This passes every byte of a file, so it keeps to 32-bit arithmetic. */
function markWords(view: DataView, start: number, marks: Uint8Array): void {
  const count = Math.max(0, Math.min(marks.length, 2 ** 32 - start)) | 0;
  const first = start | 0;
  for (let at = 0, end = view.byteLength - 3; at < end; at++) {
    const index = (view.getInt32(at, true) - first) | 0;
    if (index >= 0 && index < count) marks[index] |= BY_POINTER;
  }
}

export class FarEntries {
  private readonly segments: readonly Loaded[];
  private readonly start: number;
  private readonly marks: Uint8Array;
  private readonly tables = new Set<number>();

  constructor(file: ElfFile) {
    this.segments = file.loadable.map((segment) => load(file, segment));
    const code = this.segments.filter(({ isCode }) => isCode);
    this.start = Math.min(...code.map(({ start }) => start));
    this.marks = new Uint8Array(Math.max(...code.map(({ start, bytes }) => start + bytes.length)) - this.start);
    for (const segment of code) this.markBranches(segment);
    for (const segment of this.segments) this.markPointers(segment, file.type === FileType.Executable);
    const loaded = Float64Array.from(new Set(code.flatMap(({ bytes, start }) => leaTargetsIn(bytes, start)))).sort();
    loaded.forEach((address, index) => {
      this.mark(address);
      this.markTable(address, loaded.at(index + 1) ?? Infinity);
    });
  }

  /** Whether there is one above `start` and below `end`. */
  anyInside(start: bigint, end: bigint): boolean {
    return this.marks.subarray(Number(start) + 1 - this.start, Number(end) - this.start).some(Boolean);
  }

  /** Whether an indirect jump may go there. */
  isPointedTo(address: bigint): boolean {
    return (this.marks[Number(address) - this.start] & BY_POINTER) !== 0;
  }

  /** Whether a `switch` may have its table of offsets there. */
  isTable(address: number): boolean {
    return this.tables.has(address);
  }

  private mark(address: number, how = BY_POINTER): boolean {
    const index = address - this.start;
    if (index < 0 || index >= this.marks.length) return false;
    this.marks[index] |= how;
    return true;
  }

  private markBranches({ start, bytes, view }: Loaded): void {
    for (let at = 2; at + 4 <= bytes.length; at++) {
      const opcode = bytes[at - 1];
      const isBranch = opcode === CALL || opcode === JUMP || (opcode >> 4 === 8 && bytes[at - 2] === TWO_BYTE_OPCODE);
      if (isBranch) this.mark(start + at + 4 + view.getInt32(at, true), BY_BRANCH);
    }
  }

  /** Relocations hold their addresses as words too. Only a file with a fixed address has them in 32 bits, anywhere. */
  private markPointers({ start, bytes, view }: Loaded, isFixed: boolean): void {
    if (isFixed) return markWords(view, this.start, this.marks);
    for (let at = -start & 7; at + 8 <= bytes.length; at += 8) {
      if (view.getUint32(at + 4, true) === 0) this.mark(view.getUint32(at, true));
    }
  }

  /** A table's entries are counted from its start, and it ends before the next address that the code loads. */
  private markTable(table: number, next: number): void {
    const segment = this.segments.find(({ start, bytes }) => table >= start && table < start + bytes.length);
    if (!segment) return;
    const first = table - segment.start;
    const end = Math.min(next - segment.start, segment.bytes.length, first + 4 * LONGEST_TABLE);
    for (let at = first; at + 4 <= end && this.mark(table + segment.view.getInt32(at, true)); at += 4) {
      this.tables.add(table);
    }
  }
}
