// The call-frame information that exceptions unwind by. `strip` keeps it, so it gives any file's function bounds.
import { Cursor } from './cursor';
import { ElfFile, SegmentType } from './file';

/** A common information entry: what many FDEs share. */
export interface Cie {
  readonly codeAlignment: number;
  readonly dataAlignment: number;
  readonly addressEncoding: number;
  readonly hasAugmentation: boolean;
  /** Its functions may have landing pads, which only the unwinder jumps to. */
  readonly hasLandingPads: boolean;
  /** Of the pointer to the table that lists them. */
  readonly exceptionTableEncoding?: number;
  /** Its caller was interrupted, and made no call. */
  readonly isSignalFrame: boolean;
  readonly instructions: Span;
}

/** An FDE: one function, or one part of a function. */
export interface Frame {
  readonly start: bigint;
  readonly end: bigint;
  readonly cie: Cie;
  readonly instructions: Span;
  /** The offset of its pointer to the exception table, if its CIE gives it one. */
  readonly augmentationAt: number;
  /** Its index in `FrameTable.frames`. */
  readonly index: number;
}

/** Offsets in `FrameTable.bytes`. */
export interface Span {
  readonly from: number;
  readonly to: number;
}

export interface FrameTable {
  readonly address: bigint;
  readonly bytes: Buffer;
  /** In the file's order, which is the order in which the compiler wrote them. */
  readonly frames: readonly Frame[];
  /** False if there are more records than were asked for. */
  readonly isWhole: boolean;
}

const LONG_FORMAT = 0xffffffff;

function readCie(cursor: Cursor, end: number): Cie {
  const version = cursor.unsigned(1);
  const augmentation = cursor.text();
  const codeAlignment = cursor.leb128();
  const dataAlignment = cursor.leb128(true);
  // The column of the return address.
  if (version === 1) cursor.unsigned(1);
  else cursor.leb128();
  const hasAugmentation = augmentation.startsWith('z');
  let addressEncoding = 0;
  let exceptionTableEncoding;
  if (hasAugmentation) {
    const dataEnd = cursor.leb128() + cursor.at;
    for (const letter of augmentation) {
      if (letter === 'R') addressEncoding = cursor.unsigned(1);
      else if (letter === 'L') exceptionTableEncoding = cursor.unsigned(1);
      else if (letter === 'P') cursor.encoded(cursor.unsigned(1));
    }
    cursor.at = dataEnd;
  }
  const hasLandingPads = augmentation.includes('L');
  const isSignalFrame = augmentation.includes('S');
  const instructions = { from: cursor.at, to: end };
  return {
    codeAlignment,
    dataAlignment,
    addressEncoding,
    hasAugmentation,
    hasLandingPads,
    exceptionTableEncoding,
    isSignalFrame,
    instructions,
  };
}

function parseFrames(cursor: Cursor, maxRecords: number): Omit<FrameTable, 'address' | 'bytes'> {
  const cies = new Map<number, Cie>();
  const frames: Frame[] = [];
  while (cursor.at + 8 <= cursor.bytes.length && frames.length + cies.size < maxRecords) {
    const recordAt = cursor.at;
    const length = cursor.unsigned(4);
    const to = cursor.at + length;
    if (length === 0 || length === LONG_FORMAT || to > cursor.bytes.length) break;
    const cieDistance = cursor.unsigned(4);
    const cie = cies.get(recordAt + 4 - cieDistance);
    if (cieDistance === 0) {
      cies.set(recordAt, readCie(cursor, to));
    } else if (cie) {
      const start = cursor.pointer(cie.addressEncoding);
      const end = start + cursor.encoded(cie.addressEncoding);
      const augmentationLength = cie.hasAugmentation ? cursor.leb128() : 0;
      const instructions = { from: cursor.at + augmentationLength, to };
      if (end > start) frames.push({ start, end, cie, instructions, augmentationAt: cursor.at, index: frames.length });
    }
    cursor.at = to;
  }
  return { frames, isWhole: frames.length + cies.size < maxRecords };
}

/** Where `.eh_frame` is. With no section headers its index points to it, and it ends with an empty record. */
function locateFrames(file: ElfFile): { address: bigint; size: bigint } | undefined {
  const section = file.section('.eh_frame');
  const index = file.segments.find(({ type }) => type === SegmentType.FrameIndex);
  if (section || !index) return section;
  const header = file.bytesAt(index.address, 12);
  const address = new Cursor(header, index.address, file.wordBits, 4).pointer(header.readUInt8(1));
  return { address, size: file.stats.size };
}

export function readFrames(file: ElfFile, maxRecords = Infinity): FrameTable {
  return file.parsing('call-frame information', () => {
    const { address, size } = locateFrames(file) ?? { address: 0n, size: 0n };
    const bytes = file.bytesAt(address, size);
    return { address, bytes, ...parseFrames(new Cursor(bytes, address, file.wordBits), maxRecords) };
  });
}
