// The stubs of the procedure linkage table, through which a file calls the functions that the loader finds for it.
import { sweep } from '../../../arch/x86/decode';
import { slotOf } from '../../../arch/x86/indirect-jump';
import { DynamicSection, Tag } from '../../../binary/elf/dynamic';
import { ElfFile, Section } from '../../../binary/elf/file';
import { OffsetTable } from './offset-table';

export const holdsStubs = ({ name }: Section): boolean => /^\.i?plt/.test(name);

/** By the address of each stub, the name that it leads to. A stub for one of the file's own IFUNCs has none. */
export function stubsOf(file: ElfFile, offsetTable: OffsetTable, dynamic: DynamicSection): Map<bigint, string> {
  const stubs = new Map<bigint, string>();
  const tableAddress = dynamic.value(Tag.OffsetTable);
  for (const { address: start, size } of file.sections.filter(holdsStubs)) {
    sweep(file.bytesAt(start, size), start, file.wordBits, ({ flow, address, length }) => {
      if (flow !== 'indirectJump') return;
      const slot = slotOf(file.bytesAt(address, length), address + BigInt(length), file.wordBits, tableAddress);
      const name = slot === undefined ? undefined : offsetTable.nameIn(slot);
      // A stub of 8 bytes starts with its jump. One of 16 may have `endbr64`, or a move of its index, first.
      const offset = address - start;
      if (name) stubs.set(offset % 8n === 0n ? address : address - (offset % 16n), name);
    });
  }
  return stubs;
}
