// All that unwinding needs of one file, read at once, so that no descriptor is kept.
import { ascending, countUpTo } from '../../support/base/collections';
import { WordBits } from '../../support/base/words';
import { Frame, readFrames } from '../../binary/elf/eh-frame';
import { ElfFile, ElfSegment, Section, SegmentFlag } from '../../binary/elf/file';
import { FrameRow, rowAt, withRule } from '../../binary/elf/frame-address';
import { GoFunctions } from '../../binary/elf/go-functions';
import { DWARF_FRAME_POINTER, DWARF_RETURN_ADDRESS, DWARF_STACK_POINTER } from '../../arch/x86/conventions';
import { identify, ifReadable } from './untrusted';

const LONGEST_TABLE = 64 << 20;
const MOST_FRAMES = 1 << 19;
const LONGEST_INSTRUCTIONS = 1 << 16;
/** About how many bytes an object that describes a frame, a segment or a section takes. */
const OBJECT_WEIGHT = 256;
const STUB_SIZE = 16n;
const PAGE_MASK = ~0xfffn;

export interface Rules {
  readonly row: FrameRow;
  readonly isSignalFrame: boolean;
  /** As in `GoFunction`. */
  readonly isInjected?: boolean;
}

export function holdsStubs({ name }: Section): boolean {
  return /^\.i?plt(\.sec|\.got)?$/.test(name);
}

/** The link-time addresses that a file takes when it is loaded. */
export function loadedRange(segments: readonly ElfSegment[]): { low: bigint; size: bigint } {
  const [low, last] = [segments.at(0)?.address ?? 0n, segments.at(-1)];
  return { low, size: last ? last.address + last.memorySize - low : 0n };
}

export class CodeFile {
  private static made = 0;
  /** Identifies this object in cache keys. */
  readonly serial = CodeFile.made++;
  readonly buildId: string;
  readonly wordBits: WordBits;
  /** The executable segments. */
  readonly segments: readonly ElfSegment[];
  /** All loaded segments, data included. */
  readonly extent: readonly ElfSegment[];
  readonly stubs: readonly Pick<Section, 'address' | 'size'>[];
  readonly table: Buffer;
  /** By rising address. */
  readonly frames: readonly Frame[];
  /** False if its call-frame information is corrupt or too large, so that some may be missing. */
  readonly hasAllFrames: boolean;
  readonly goFunctions?: GoFunctions;

  constructor(file: ElfFile) {
    this.buildId = identify(file);
    this.wordBits = file.wordBits;
    this.segments = file.loadable.filter(({ flags }) => flags & SegmentFlag.Execute);
    this.extent = file.loadable;
    // The first entry of `.plt` is not called, but jumped to with more on the stack.
    this.stubs = file.sections.filter(holdsStubs).map(({ name, address, size }) => {
      const skipped = name === '.plt' ? STUB_SIZE : 0n;
      return { address: address + skipped, size: size - skipped };
    });
    file.allowance = LONGEST_TABLE;
    const table = ifReadable(() => readFrames(file, MOST_FRAMES));
    this.hasAllFrames = table?.isWhole ?? false;
    this.table = table?.bytes ?? Buffer.alloc(0);
    this.frames = [...(table?.frames ?? [])].sort((a, b) => ascending(a.start, b.start));
    this.goFunctions = file.wordBits === 64 ? ifReadable(() => GoFunctions.read(file)) : undefined;
  }

  get weight(): number {
    const { goFunctions } = this;
    const bytes = this.table.length + (goFunctions ? goFunctions.texts.length + goFunctions.bytes.length : 0);
    return bytes + (this.frames.length + this.extent.length + this.stubs.length) * OBJECT_WEIGHT;
  }

  /** The link-time address of the code at this offset in the file. */
  addressOf(fileOffset: bigint): bigint | undefined {
    const segment = this.segments.find(
      ({ offset, fileSize }) => fileOffset >= offset && fileOffset < offset + fileSize,
    );
    return segment && segment.address + fileOffset - segment.offset;
  }

  /** How many bytes from a segment's offset are its own. The last runs on into `.bss`, as if the file did. */
  mappedSizeOf(segment: ElfSegment): bigint {
    return segment === this.extent.at(-1) ? segment.memorySize : segment.fileSize;
  }

  /** As `addressOf`, for data too. */
  loadedAddressOf(fileOffset: bigint): bigint | undefined {
    const segment = this.extent.find(
      (each) => fileOffset >= each.offset && fileOffset < each.offset + this.mappedSizeOf(each),
    );
    return segment && segment.address + fileOffset - segment.offset;
  }

  /** The link-time address for an address in a process that maps this file's code from `fileOffset` at `start`. */
  linkAddressOf(address: bigint, start: bigint, fileOffset: bigint): bigint | undefined {
    const code = this.segments.find(
      ({ offset, fileSize }) => fileOffset >= (offset & PAGE_MASK) && fileOffset < offset + fileSize,
    );
    if (!code) return undefined;
    const linked = address - start + fileOffset - code.offset + code.address;
    return this.extent.some((each) => linked >= each.address && linked < each.address + each.memorySize)
      ? linked
      : undefined;
  }

  functionStartOf(address: bigint): bigint | undefined {
    return this.frameAround(address)?.start;
  }

  private frameAround(address: bigint): Frame | undefined {
    const frame: Frame | undefined = this.frames[countUpTo(this.frames, address, ({ start }) => start) - 1];
    return frame && address < frame.end ? frame : undefined;
  }

  /** Throws a RangeError if the unwind rules are malformed. */
  rulesAt(address: bigint): Rules | undefined {
    const frame = this.frameAround(address);
    if (!frame) return this.goRules(address) ?? this.stubRules(address);
    if ([frame, frame.cie].some(({ instructions: { from, to } }) => to - from > LONGEST_INSTRUCTIONS)) {
      throw new RangeError('a frame has too many instructions');
    }
    return { row: rowAt(this.table, this.wordBits, frame, address), isSignalFrame: frame.cie.isSignalFrame };
  }

  /** A Go function with a frame saves the frame pointer just below its return address. */
  private goRules(start: bigint): Rules | undefined {
    const index = this.goFunctions?.indexAround(start);
    const func = index === undefined ? undefined : this.goFunctions?.at(index, LONGEST_INSTRUCTIONS);
    if (!func || start >= func.end || (func.leavesStack && !func.isOutermost)) return undefined;
    const { delta } = func.deltas[countUpTo(func.deltas, start, (each) => each.start) - 1];
    const framePointer = withRule([], DWARF_FRAME_POINTER[64], delta > 0 ? { kind: 'at', offset: -16 } : undefined);
    const caller = func.isOutermost ? ({ kind: 'undefined' } as const) : ({ kind: 'at', offset: -8 } as const);
    const saved = withRule(framePointer, DWARF_RETURN_ADDRESS[64], caller);
    const row = { start, register: DWARF_STACK_POINTER[64], offset: delta + 8, saved };
    return { row, isSignalFrame: false, isInjected: func.isInjected };
  }

  /** Some linkers emit no unwind rules for the PLT. At the start of a stub the stack is as the call left it. */
  private stubRules(start: bigint): Rules | undefined {
    const startsStub = this.stubs.some(
      ({ address, size }) => start >= address && start < address + size && (start - address) % STUB_SIZE === 0n,
    );
    if (!startsStub) return undefined;
    const word = this.wordBits / 8;
    const saved = withRule([], DWARF_RETURN_ADDRESS[this.wordBits], { kind: 'at', offset: -word });
    return { row: { start, register: DWARF_STACK_POINTER[this.wordBits], offset: word, saved }, isSignalFrame: false };
  }
}
