// Where a module's functions and instructions start and end.
import { ascending, countUpTo, lazy, remembered } from '../../../support/base/collections';
import { Frame, readFrames } from '../../../binary/elf/eh-frame';
import { ElfFile, SectionFlag, SegmentFlag } from '../../../binary/elf/file';
import { FrameAddress, FrameRow, frameRows } from '../../../binary/elf/frame-address';
import { landingPadsOf } from '../../../binary/elf/landing-pads';
import { DWARF_STACK_POINTER } from '../../../arch/x86/conventions';
import { MAX_INSTRUCTION_LENGTH, instructionLengths } from '../../../arch/x86/decode';
import { DecodedCache } from './decoded-cache';
import { FarEntries } from './far-entries';
import { NearBranches } from './near-branches';
import type { SymbolIndex } from './symbol-index';

/** Addresses from `start` up to but not including `end`. */
export interface Extent {
  readonly start: bigint;
  readonly end: bigint;
}

/** How many labels inside a function are passed over in the search for its symbol. */
const MAX_INNER_LABELS = 256;

export function holds({ start, end }: Extent, address: bigint): boolean {
  return address >= start && address < end;
}

/** The section of code that holds the address; with no section headers, the segment. */
function codeArea(file: ElfFile, address: bigint): Extent | undefined {
  const segment = file.segmentAt(address);
  if (!segment || !(segment.flags & SegmentFlag.Execute)) return undefined;
  const loaded = { start: segment.address, end: segment.address + segment.fileSize };
  if (!holds(loaded, address)) return undefined;
  if (file.sections.length === 0) return loaded;
  // Older linkers put constants in the same segment.
  const section = file.sections.find(
    (each) => each.flags & SectionFlag.Execute && address >= each.address && address < each.address + each.size,
  );
  return section && { start: section.address, end: section.address + section.size };
}

export function isCode(file: ElfFile, address: bigint): boolean {
  return codeArea(file, address) !== undefined;
}

export class CodeMap {
  readonly branches = lazy(() => new NearBranches(this.file));
  readonly farEntries = lazy(() => new FarEntries(this.file));
  readonly decoded = new DecodedCache();
  private readonly table = lazy(() => readFrames(this.file));
  private readonly frames = lazy(() => this.table().frames.toSorted((a, b) => ascending(a.start, b.start)));
  private readonly rows = new Map<Frame, FrameRow[]>();
  private readonly landingPads = new Map<Frame, bigint[]>();
  private latest?: { readonly address: bigint; readonly extent?: Extent };
  private readonly lengths = new Map<string, Uint8Array>();

  constructor(
    private readonly file: ElfFile,
    private readonly symbols: SymbolIndex,
  ) {}

  frameAt(address: bigint): Frame | undefined {
    const frame = this.frames()[this.framesUpTo(address) - 1] as Frame | undefined;
    return frame && holds(frame, address) ? frame : undefined;
  }

  /** The frame that the compiler wrote next. */
  frameAfter(frame: Frame): Frame | undefined {
    return this.table().frames.at(frame.index + 1);
  }

  frameAddressAt(address: bigint): FrameAddress | undefined {
    const frame = this.frameAt(address);
    if (!frame) return undefined;
    const rows = remembered(this.rows, frame, () => frameRows(this.file, this.table(), frame));
    return rows[countUpTo(rows, address, (row) => row.start) - 1];
  }

  /** Whether the return address is on top of the stack there; undefined if the file does not say. */
  returnAddressOnTop(address: bigint): boolean | undefined {
    const { register, offset } = this.frameAddressAt(address) ?? {};
    if (register === undefined) return undefined;
    return register === DWARF_STACK_POINTER[this.file.wordBits] && offset === this.file.wordBits / 8;
  }

  /** Whether the unwinder may resume a function there. */
  mayBeLandingPad(address: bigint): boolean {
    const frame = this.frameAt(address);
    if (!frame?.cie.hasLandingPads) return false;
    try {
      return remembered(this.landingPads, frame, () => landingPadsOf(this.file, this.table(), frame)).includes(address);
    } catch (error) {
      if (error instanceof RangeError) return true;
      throw error;
    }
  }

  /**
   * The function that holds an address, by its symbol or its frame; failing both, the stretch between the nearest
   * places that are known to start an instruction. Undefined if the address is not in code.
   */
  extentAt(address: bigint): Extent | undefined {
    // Those who look at a place ask about it several times in a row.
    if (this.latest?.address !== address) this.latest = { address, extent: this.findExtent(address) };
    return this.latest.extent;
  }

  private findExtent(address: bigint): Extent | undefined {
    const area = codeArea(this.file, address);
    if (!area) return undefined;
    const known = this.sizedSymbolAt(address) ?? this.frameAt(address);
    if (known) return { start: known.start, end: known.end < area.end ? known.end : area.end };
    const [symbol] = this.symbols.downFrom(address);
    const count = this.framesUpTo(address);
    const before = [area.start, symbol?.address, symbol && symbol.address + symbol.size, this.frames()[count - 1]?.end];
    const after = [area.end, this.symbols.above(address)?.address, this.frames().at(count)?.start];
    const present = (bounds: (bigint | undefined)[]): bigint[] =>
      bounds.filter((each) => each !== undefined).sort(ascending);
    return { start: present(before).findLast((each) => each <= address) ?? area.start, end: present(after)[0] };
  }

  /** An extent's bytes, and enough after them to finish an instruction that starts inside. */
  bytesOf({ start, end }: Extent): Buffer {
    return this.file.bytesAt(start, end - start + BigInt(MAX_INSTRUCTION_LENGTH - 1));
  }

  /** For each byte of the extent: the length of the instruction that starts there, or 0. */
  lengthsIn(extent: Extent): Uint8Array {
    return remembered(this.lengths, `${extent.start} ${extent.end}`, () =>
      instructionLengths(this.bytesOf(extent), this.file.wordBits).subarray(0, Number(extent.end - extent.start)),
    );
  }

  private framesUpTo(address: bigint): number {
    return countUpTo(this.frames(), address, (frame) => frame.start);
  }

  private sizedSymbolAt(address: bigint): Extent | undefined {
    let passed = 0;
    for (const { address: start, size } of this.symbols.downFrom(address)) {
      if (size > 0n) return address < start + size ? { start, end: start + size } : undefined;
      if (++passed > MAX_INNER_LABELS) break;
    }
    return undefined;
  }
}
