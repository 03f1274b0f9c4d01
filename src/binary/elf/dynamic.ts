// What the loader reads. It is found through the program headers, so it survives any stripping.
import { append } from '../../support/base/collections';
import { ElfFile, FileType, SegmentType } from './file';
import { DYNAMIC, stringAt } from './layouts';

export const Tag = {
  Needed: 1,
  PltRelocationsSize: 2,
  OffsetTable: 3,
  Hash: 4,
  Strings: 5,
  Symbols: 6,
  Rela: 7,
  RelaSize: 8,
  StringsSize: 10,
  Init: 12,
  Soname: 14,
  Rpath: 15,
  Rel: 17,
  RelSize: 18,
  PltRelocationKind: 20,
  Debug: 21,
  PltRelocations: 23,
  BindNow: 24,
  InitArray: 25,
  RunPath: 29,
  Flags: 30,
  GnuHash: 0x6ffffef5,
  SymbolVersions: 0x6ffffff0,
  Flags1: 0x6ffffffb,
  VersionDefinitions: 0x6ffffffc,
  VersionNeeds: 0x6ffffffe,
} as const;

const FLAG_BIND_NOW = 8n;
const FLAG1_NOW = 1n;
const FLAG1_PIE = 0x8000000n;

export class DynamicSection {
  private readonly values = new Map<number, bigint[]>();
  private stringTable?: Buffer;

  constructor(private readonly file: ElfFile) {
    const segment = file.segments.find(({ type }) => type === SegmentType.Dynamic);
    if (!segment) return;
    for (const { tag, value } of DYNAMIC.parse(file.read(segment.offset, segment.fileSize), file.wordBits)) {
      if (tag === 0n) break;
      append(this.values, Number(tag), value);
    }
  }

  value(tag: number): bigint | undefined {
    return this.values.get(tag)?.[0];
  }

  /** The bytes that a tag points to; none if there is no such tag. */
  bytes(tag: number, length: bigint | number = 0): Buffer {
    const address = this.value(tag);
    return address === undefined ? Buffer.alloc(0) : this.file.bytesAt(address, length);
  }

  get strings(): Buffer {
    return (this.stringTable ??= this.bytes(Tag.Strings, this.value(Tag.StringsSize)));
  }

  texts(tag: number): string[] {
    return (this.values.get(tag) ?? []).map((at) => stringAt(this.strings, Number(at)));
  }

  /** Whether the loader fills the slots of imported functions before the program starts. */
  get bindsNow(): boolean {
    return this.values.has(Tag.BindNow) || this.has(Tag.Flags, FLAG_BIND_NOW) || this.has(Tag.Flags1, FLAG1_NOW);
  }

  get isLibrary(): boolean {
    return this.file.type === FileType.Shared && !this.has(Tag.Flags1, FLAG1_PIE) && !this.values.has(Tag.Debug);
  }

  private has(tag: number, flag: bigint): boolean {
    return ((this.value(tag) ?? 0n) & flag) !== 0n;
  }
}
