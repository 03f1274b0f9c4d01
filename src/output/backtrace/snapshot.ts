// What an engine copies of a thread for `log backtrace`. In a ring it stands between the header and the data of a
// record of the kind `Snapshot`. It is written by src/engine/kernel/ebpf/backtrace and native/tracer/hits/snapshot.cc.
import path from 'node:path';
import { WordBits } from '../../support/base/words';
import { LogToken } from '../../model/program/machine';
import { BacktraceEnd } from '../record/backtrace';
import { COMPATIBILITY_CS } from '../../arch/x86/registers';

/** What `log backtrace` appends, as a little-endian number: an item that has no frames yet. */
export const PLACEHOLDER = LogToken.Backtrace | (1 << 8) | (BacktraceEnd.Superseded << 24);
export const PLACEHOLDER_SIZE = 4;

/** Offsets. After the stack come the kernel's frames, a word each, and then the mappings. */
export const SnapshotAt = {
  /** u32, as are the next five */
  size: 0,
  /** Where the placeholder is in the record's data. */
  item: 4,
  logMax: 8,
  pid: 12,
  stackSize: 16,
  kernelSize: 20,
  /** If not 0, replaces the first kernel frame, which for a kprobe points past the `int3`. */
  kernelIp: 24,
  /** On an alternate signal stack: the interrupted stack pointer. That stack's copy follows the first. */
  otherSp: 32,
  /** u32: where in `stack` that copy starts */
  otherAt: 40,
  /** The user-mode registers, as in `struct pt_regs`. */
  registers: 48,
  /** From RED_ZONE below the stack pointer. What could not be read is 0. */
  stack: 216,
} as const;

/** An executable mapping into which a register or a word of the stack points. Each member has 64 bits. */
export const MappingAt = {
  start: 0,
  end: 8,
  offset: 16,
  inode: 24,
  /** 0 if the size and `modifiedNs` are not known. */
  fileSize: 32,
  modifiedNs: 40,
  kind: 48,
  tailSize: 56,
  /** The parts of a file's path, the last first, each with a NUL; or the whole image of the vDSO. */
  tail: 64,
} as const;

export const MappingKind = { Anonymous: 0, File: 1, Vdso: 2 } as const;

/** An epilogue's rules may still find a register where it was before it was popped. */
export const RED_ZONE = 128;
export const LONGEST_STACK = 64 << 10;
export const LONGEST_OTHER_STACK = 32 << 10;
export const LONGEST_TAIL = 16 << 10;
export const LONGEST_SNAPSHOT = 136 << 10;
export const MAX_KERNEL_FRAMES = 127;

/** Offsets in `struct pt_regs`. */
export const SavedAt = { bp: 32, bx: 40, ip: 128, cs: 136, sp: 152 } as const;

/** For each of DWARF's registers, its word in `struct pt_regs`. The last is the instruction pointer. */
export const DWARF_ORDER: Readonly<Record<WordBits, readonly number[]>> = {
  32: [10, 11, 12, 5, 19, 4, 13, 14, 16],
  64: [10, 12, 11, 5, 13, 14, 4, 19, 9, 8, 7, 6, 3, 2, 1, 0, 16],
};

export class Mapping {
  readonly start: bigint;
  readonly end: bigint;
  readonly kind: number;
  readonly tail: Buffer;

  constructor(private readonly bytes: Buffer) {
    this.start = this.member('start');
    this.end = this.member('end');
    this.kind = bytes[MappingAt.kind];
    this.tail = bytes.subarray(MappingAt.tail);
  }

  member(name: keyof typeof MappingAt): bigint {
    return this.bytes.readBigUInt64LE(MappingAt[name]);
  }

  /** A character for each byte. */
  get path(): string {
    return path.join('/', ...this.tail.toString('latin1').split('\0').reverse());
  }

  /** The same for all mappings of one version of a file. */
  get key(): string {
    return this.bytes.toString('latin1', MappingAt.inode);
  }
}

export class Snapshot {
  readonly wordBits: WordBits;
  private readonly stacks: readonly { readonly start: bigint; readonly bytes: Buffer }[];
  readonly mappings: Mapping[] = [];

  constructor(private readonly bytes: Buffer) {
    this.wordBits = bytes[SnapshotAt.registers + SavedAt.cs] === COMPATIBILITY_CS ? 32 : 64;
    const copies = bytes.subarray(SnapshotAt.stack, SnapshotAt.stack + this.member('stackSize'));
    const otherAt = this.member('otherAt');
    const otherSp = bytes.readBigUInt64LE(SnapshotAt.otherSp);
    this.stacks = [
      { start: this.saved(SavedAt.sp) - BigInt(RED_ZONE), bytes: copies.subarray(0, otherAt) },
      { start: otherSp - BigInt(RED_ZONE), bytes: copies.subarray(otherAt) },
    ];
    let at = SnapshotAt.stack + copies.length + this.member('kernelSize');
    while (at + MappingAt.tail <= bytes.length) {
      const end = at + MappingAt.tail + bytes.readUInt32LE(at + MappingAt.tailSize);
      this.mappings.push(new Mapping(bytes.subarray(at, end)));
      at = end;
    }
  }

  member(name: 'item' | 'logMax' | 'pid' | 'stackSize' | 'kernelSize' | 'otherAt'): number {
    return this.bytes.readUInt32LE(SnapshotAt[name]);
  }

  /** False for a kernel thread. */
  get hasUserMode(): boolean {
    return (this.saved(SavedAt.cs) & 3n) === 3n && this.saved(SavedAt.sp) !== 0n;
  }

  /** By their DWARF numbers. */
  get registers(): bigint[] {
    return DWARF_ORDER[this.wordBits].map((index) => this.saved(index * 8));
  }

  /** The innermost first. */
  get kernelAddresses(): bigint[] {
    const first = SnapshotAt.stack + this.member('stackSize');
    const addresses = Array.from({ length: this.member('kernelSize') / 8 }, (_, index) =>
      this.bytes.readBigUInt64LE(first + index * 8),
    );
    const ip = this.bytes.readBigUInt64LE(SnapshotAt.kernelIp);
    return ip === 0n ? addresses : [ip, ...addresses.slice(1)];
  }

  /** Undefined outside the copies of the stacks. */
  wordAt(address: bigint): bigint | undefined {
    for (const { start, bytes } of this.stacks) {
      const at = Number(address - start);
      if (at < 0 || at + this.wordBits / 8 > bytes.length) continue;
      return this.wordBits === 64 ? bytes.readBigUInt64LE(at) : BigInt(bytes.readUInt32LE(at));
    }
    return undefined;
  }

  mappingAt(address: bigint): Mapping | undefined {
    return this.mappings.find(({ start, end }) => address >= start && address < end);
  }

  private saved(offset: number): bigint {
    return BigInt.asUintN(this.wordBits, this.bytes.readBigUInt64LE(SnapshotAt.registers + offset));
  }
}
