// The table by which eBPF unwinds one piece of a file. A table for each piece keeps the time to make one short,
// whatever the file, and a large program takes room only for the code that it runs.
import { countUpTo } from '../../support/base/collections';
import { Frame, Span } from '../../binary/elf/eh-frame';
import { rowsOf } from '../../binary/elf/frame-address';
import { GoFunction } from '../../binary/elf/go-functions';
import { CodeFile } from './code-file';
import { CompactRule, RuleKind, compactRule, goRule, ruleOfKind, stubRule } from './compact-rule';

export const PIECE_BITS = 18;
export const ROW_COUNT_BITS = 16;
const PIECE_SIZE = 1 << PIECE_BITS;
/** The most bytes of call-frame instructions that are run for one piece: five times what a compiler writes. */
const MOST_WORK = 1 << 19;
/** What a function with no instructions counts as. */
const FRAME_WORK = 8;
const MOST_SEGMENTS = 8;
const MOST_STUB_SECTIONS = 4;
/** The byte of a lazy stub that follows its `push`. In other stubs, only padding is there. */
const STUB_PUSHED_FROM = 11;
const UNKNOWN = ruleOfKind(RuleKind.Unknown);

const lengthOf = ({ from, to }: Span): number => Math.max(0, to - from);

/** Each rule holds from its start, an offset in the piece, up to the next. The first starts at 0. */
interface UnwindTable {
  readonly starts: readonly number[];
  readonly rules: readonly CompactRule[];
}

class TableBuilder implements UnwindTable {
  readonly starts: number[] = [];
  readonly rules: CompactRule[] = [];
  private work = 0;
  /** The link-time address of the piece's first byte, by the segment that is being added. */
  private base = 0n;
  private readonly undescribed: CompactRule;

  constructor(private readonly code: CodeFile) {
    this.undescribed = code.hasAllFrames ? ruleOfKind(RuleKind.NoInformation) : UNKNOWN;
    this.add(0n, this.undescribed);
  }

  addCode(base: bigint, from: bigint, to: bigint): void {
    const { frames } = this.code;
    this.base = base;
    let described = from;
    const first = Math.max(0, countUpTo(frames, from, ({ start }) => start) - 1);
    for (let index = first; index < frames.length && frames[index].start <= to; index++) {
      const frame = frames[index];
      this.work += lengthOf(frame.instructions) + lengthOf(frame.cie.instructions) + FRAME_WORK;
      if (this.work > MOST_WORK) return this.add(described, UNKNOWN);
      if (frame.end <= from) continue;
      this.addGap(described, frame.start);
      // A return address is looked up by the byte before it, which some kernels leave out of their signal frames.
      this.addFrame(frame, frame.cie.isSignalFrame && described < frame.start ? 1n : 0n);
      described = frame.end;
    }
    this.addGap(described, to);
    this.add(described > to ? described : to, this.undescribed);
  }

  private addFrame(frame: Frame, early: bigint): void {
    const { table, wordBits } = this.code;
    let start = frame.start - early;
    try {
      for (const row of rowsOf(table, wordBits, frame)) {
        if (row.start >= frame.end) return;
        if (row.start > frame.start) start = row.start;
        this.add(start, compactRule(row, frame.cie.isSignalFrame, wordBits));
      }
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      this.add(start, UNKNOWN);
    }
  }

  /** Covers code that has no call-frame information: Go functions and, with some linkers, the PLT. */
  private addGap(from: bigint, to: bigint): void {
    if (from >= to) return;
    this.add(from, this.undescribed);
    this.addGoFunctions(from, to);
    for (const { address, size } of this.code.stubs.slice(0, MOST_STUB_SECTIONS)) {
      if (address < from || address + size > to) continue;
      this.add(address, stubRule(this.code.wordBits, STUB_PUSHED_FROM));
      this.add(address + size, this.undescribed);
    }
  }

  /** Go's frame pointers would skip the caller of a function that has no frame, or has not set it up yet. */
  private addGoFunctions(from: bigint, to: bigint): void {
    const { goFunctions } = this.code;
    if (!goFunctions) return;
    let described = from;
    try {
      for (let index = goFunctions.indexNear(from); index < goFunctions.count; index++) {
        if (goFunctions.startOf(index) >= to) return;
        const func = goFunctions.at(index, MOST_WORK - this.work);
        this.work += func.deltas.length + FRAME_WORK;
        if (this.work > MOST_WORK) return this.add(described, UNKNOWN);
        if (func.end <= from) continue;
        this.addGoFunction(func, from);
        described = func.end;
        this.add(described, this.undescribed);
      }
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      this.add(described, UNKNOWN);
    }
  }

  /** Frame pointers serve for a stack switch and for the signal handler. */
  private addGoFunction({ isOutermost, leavesStack, isInjected, deltas }: GoFunction, from: bigint): void {
    if (!isOutermost && leavesStack) return;
    for (const { start, delta } of deltas) {
      this.add(start > from ? start : from, isOutermost ? ruleOfKind(RuleKind.Outermost) : goRule(delta, isInjected));
    }
  }

  /** Replaces any rows at or after the address, so that the table stays sorted even for a corrupt file. */
  private add(address: bigint, rule: CompactRule): void {
    const { starts, rules } = this;
    const start = Math.max(0, Number(address - this.base));
    if (start >= PIECE_SIZE) return;
    while (starts.length > 0 && starts[starts.length - 1] >= start) {
      starts.pop();
      rules.pop();
    }
    const last = rules.at(-1);
    const room = 2 ** ROW_COUNT_BITS - starts.length;
    if (room === 0 || (last?.[0] === rule[0] && last[1] === rule[1])) return;
    starts.push(start);
    rules.push(room === 1 ? UNKNOWN : rule);
  }
}

export function unwindTableOf(code: CodeFile, piece: number): UnwindTable {
  const builder = new TableBuilder(code);
  const start = BigInt(piece) << BigInt(PIECE_BITS);
  const end = start + BigInt(PIECE_SIZE);
  const inPiece = code.segments.filter(({ offset, fileSize }) => offset < end && offset + fileSize > start);
  for (const { address, offset, fileSize } of inPiece.slice(0, MOST_SEGMENTS)) {
    const linked = (fileOffset: bigint): bigint => fileOffset - offset + address;
    const [from, to] = [offset > start ? offset : start, offset + fileSize < end ? offset + fileSize : end];
    builder.addCode(linked(start), linked(from), linked(to));
  }
  return builder;
}

/** The numbers of the pieces that hold code; undefined if there are more than `most`. */
export function piecesOf({ segments }: CodeFile, most: number): number[] | undefined {
  const pieces = new Set<number>();
  for (const { offset, fileSize } of segments) {
    const [first, last] = [offset, offset + fileSize - 1n].map((each) => Number(each >> BigInt(PIECE_BITS)));
    for (let piece = first; piece <= last; piece++) {
      pieces.add(piece);
      if (pieces.size > most) return undefined;
    }
  }
  return [...pieces];
}
