import { DynamicSection, Tag } from './dynamic';
import { ElfFile, Section, SectionType } from './file';
import { REL, RELA } from './layouts';

export interface Relocation {
  /** A link-time address, or in a relocatable file an offset in the section that is patched. */
  readonly offset: bigint;
  readonly type: number;
  /** An index into the symbol table. */
  readonly symbol: number;
  /** Absent in the REL format, where the patched word holds it. */
  readonly addend?: bigint;
}

/** These have the same numbers on i386 and x86-64. */
export const RelocationType = { GlobalData: 6, JumpSlot: 7, Relative: 8 } as const;
export const INDIRECT_RELATIVE = { 32: 42, 64: 37 } as const;
/** What the loader writes for a thread-local variable: its module's id, its distance from the thread pointer, or a descriptor. */
export const THREAD_LOCAL_RELOCATIONS = {
  32: { module: 35, distance: 14, descriptor: 41 },
  64: { module: 16, distance: 18, descriptor: 36 },
} as const;

function parse(file: ElfFile, bytes: Buffer, withAddends: boolean): Relocation[] {
  const typeBits = file.wordBits === 64 ? 32 : 8;
  const records: { offset: bigint; info: bigint; addend?: bigint }[] = (withAddends ? RELA : REL).parse(
    bytes,
    file.wordBits,
  );
  return records.map(({ offset, info, addend }) => ({
    offset,
    type: Number(BigInt.asUintN(typeBits, info)),
    symbol: Number(info >> BigInt(typeBits)),
    addend,
  }));
}

function readRelocations(file: ElfFile, section: Section): Relocation[] {
  return parse(file, file.contents(section), section.type === SectionType.Rela);
}

/** The relocations that patch a section of a relocatable file. */
export function relocationsOf(file: ElfFile, target: Section): Relocation[] {
  return file.sections
    .filter(({ type, info }) => (type === SectionType.Rela || type === SectionType.Rel) && info === target.index)
    .flatMap((section) => readRelocations(file, section));
}

/** The relocations that the loader applies, or that a static program applies to itself. */
export function dynamicRelocations(file: ElfFile): Relocation[] {
  const dynamic = new DynamicSection(file);
  if (dynamic.value(Tag.Symbols) === undefined) {
    const own = file.section(file.wordBits === 64 ? '.rela.plt' : '.rel.plt');
    return own ? readRelocations(file, own) : [];
  }
  const table = (tag: number, sizeTag: number, withAddends: boolean): Relocation[] =>
    parse(file, dynamic.bytes(tag, dynamic.value(sizeTag)), withAddends);
  return table(Tag.Rela, Tag.RelaSize, true).concat(
    table(Tag.Rel, Tag.RelSize, false),
    table(Tag.PltRelocations, Tag.PltRelocationsSize, dynamic.value(Tag.PltRelocationKind) === BigInt(Tag.Rela)),
  );
}
