// The addresses at which the unwinder resumes a function, from the table that gcc and clang write for its exceptions.
import { Cursor } from './cursor';
import { Frame, FrameTable } from './eh-frame';
import { ElfFile } from './file';

const OMITTED = 0xff;
/** Three encodings, an address and two lengths. */
const LONGEST_HEADER = 32;

/** Throws a RangeError if the table is damaged. */
export function landingPadsOf(file: ElfFile, table: FrameTable, frame: Frame): bigint[] {
  const encoding = frame.cie.exceptionTableEncoding;
  if (encoding === undefined || encoding === OMITTED) return [];
  const pointer = (): Cursor => new Cursor(table.bytes, table.address, file.wordBits, frame.augmentationAt);
  if (pointer().encoded(encoding) === 0n) return [];

  const address = pointer().pointer(encoding);
  const header = new Cursor(file.bytesAt(address, LONGEST_HEADER), address, file.wordBits);
  const baseEncoding = header.unsigned(1);
  const base = baseEncoding === OMITTED ? frame.start : header.pointer(baseEncoding);
  // The offset of the table of types.
  if (header.unsigned(1) !== OMITTED) header.leb128();
  const rowEncoding = header.unsigned(1);
  const length = header.leb128();

  const rows = new Cursor(file.bytesAt(address + BigInt(header.at), length), 0n, file.wordBits);
  const pads = [];
  while (rows.at < length) {
    // Each row has the start and length of some calls, their landing pad or 0, and an action.
    const [, , pad] = [rows.encoded(rowEncoding), rows.encoded(rowEncoding), rows.encoded(rowEncoding), rows.leb128()];
    if (pad !== 0n) pads.push(base + pad);
  }
  return pads;
}
