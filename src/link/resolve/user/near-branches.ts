// Finds the bytes around a function that could be a jump, branch or call into its middle. It does not decode, so it is
// fast but has false positives.
import { countUpTo, remembered } from '../../../support/base/collections';
import { ElfFile } from '../../../binary/elf/file';
import { int32At } from '../../../arch/x86/common';
import type { Extent } from './code';

/** The segment is searched once, in pieces of this size, for branches with a 32-bit distance. */
const PIECE = 4096;
const LONGEST_BRANCH = 6;
export const SHORT_REACH = 130;

/** Offsets in a segment. */
interface Branch {
  readonly from: number;
  readonly to: number;
}

/** By rising target. */
function longBranchesIn(bytes: Buffer, start: number): Branch[] {
  const found: Branch[] = [];
  for (let at = 0; at < Math.min(PIECE, bytes.length); at++) {
    const byte = bytes[at];
    const length = byte === 0xe8 || byte === 0xe9 ? 5 : byte === 0x0f && bytes[at + 1] >> 4 === 8 ? 6 : 0;
    if (length === 0 || at + length > bytes.length) continue;
    found.push({ from: start + at, to: start + at + length + int32At(bytes, at + length - 4) });
  }
  return found.sort((a, b) => a.to - b.to);
}

export function shortBranchesIn(bytes: Buffer, start: number): Branch[] {
  const found: Branch[] = [];
  for (let at = 0; at + 1 < bytes.length; at++) {
    if (bytes[at] !== 0xeb && bytes[at] >> 4 !== 7) continue;
    found.push({ from: start + at, to: start + at + 2 + ((bytes[at + 1] << 24) >> 24) });
  }
  return found;
}

export class NearBranches {
  private readonly pieces = new Map<bigint, Branch[]>();

  constructor(private readonly file: ElfFile) {}

  /** The addresses, outside the extent and at most `reach` bytes from it. */
  into(extent: Extent, reach: number): bigint[] {
    const base = this.file.segmentAt(extent.start)?.address ?? extent.start;
    const [start, end] = [Number(extent.start - base), Number(extent.end - base)];
    const found: bigint[] = [];
    const consider = (from: number, to: number): void => {
      if (to <= start || to >= end || (from >= start && from < end)) return;
      if (from >= start - reach && from < end + reach) found.push(base + BigInt(from));
    };
    for (const first of [Math.max(0, start - SHORT_REACH), end]) {
      const bytes = this.file.bytesAt(base + BigInt(first), SHORT_REACH + 1);
      for (const { from, to } of shortBranchesIn(bytes, first)) consider(from, to);
    }
    for (let at = Math.max(0, Math.floor((start - reach) / PIECE) * PIECE); at < end + reach; at += PIECE) {
      const address = base + BigInt(at);
      const read = (): Branch[] => longBranchesIn(this.file.bytesAt(address, PIECE + LONGEST_BRANCH - 1), at);
      const branches = remembered(this.pieces, address, read);
      for (
        let next = countUpTo(branches, start, ({ to }) => to);
        next < branches.length && branches[next].to < end;
        next++
      ) {
        consider(branches[next].from, branches[next].to);
      }
    }
    return found;
  }
}
