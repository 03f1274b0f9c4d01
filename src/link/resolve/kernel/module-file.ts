// A kernel module as its .ko file describes it, loaded or not.
import os from 'node:os';
import { UserError } from '../../../support/base/errors';
import { Btf } from '../../../binary/btf/btf';
import { hasKernelBtf, moduleBtf } from '../../../binary/btf/kernel';
import { ElfFile, FileType, Section, SectionFlag, SectionType, withElf } from '../../../binary/elf/file';
import { buildIdOf } from '../../../binary/elf/notes';
import { relocationsOf } from '../../../binary/elf/relocations';
import { ElfSymbol, symbolTable } from '../../../binary/elf/symbols';
import { FTRACE_SYMBOL } from './image';
import { ModuleImage, Reference } from './module-image';
import { moduleNameOf, unpacked } from './module-path';
import { KernelSymbols } from './symbols';

const REGION_BITS = 32n;
const WRITABLE = 1n;
const Relocation = { Relative32: 2, Signed32: 11 } as const;
/** Sections that the loader does not pack with the other code or data. */
const SET_APART = /^\.init|percpu|ro_after_init|^__jump_table$|^\.codetag|^\.static_call_sites$/;

function isCode(section: Section): boolean {
  return (section.flags & SectionFlag.Execute) !== 0n;
}

/**
 * Addresses for the sections, by index. The loader packs lasting code into one block and writable data into another, in
 * the file's order. Each block, and each other section, becomes a region of its own, with the code at 0.
 */
function layOut(file: ElfFile): Map<number, bigint> {
  const isLinked = file.section('.gnu.linkonce.this_module') !== undefined;
  const ends = new Map<number, bigint>();
  const addresses = new Map<number, bigint>();
  for (const section of file.sections.filter(({ flags }) => flags & SectionFlag.Allocated)) {
    const isPacked = !SET_APART.test(section.name);
    const isData = isLinked && (section.flags & WRITABLE) !== 0n;
    const region = isPacked && isCode(section) ? 0 : isPacked && isData ? 1 : section.index + 1;
    const alignment = section.alignment || 1n;
    const start = (((ends.get(region) ?? 0n) + alignment - 1n) / alignment) * alignment;
    ends.set(region, start + section.size);
    addresses.set(section.index, (BigInt(region) << REGION_BITS) + start);
  }
  return addresses;
}

function regionOf(address: bigint): bigint {
  return (address >> REGION_BITS) << REGION_BITS;
}

function infoOf(file: ElfFile, key: string): string | undefined {
  const section = file.section('.modinfo');
  const entries = section ? file.contents(section).toString('latin1').split('\0') : [];
  return entries.find((entry) => entry.startsWith(`${key}=`))?.slice(key.length + 1);
}

export class ModuleFile implements ModuleImage {
  readonly name: string;
  readonly buildId: string;
  readonly symbols: KernelSymbols;
  readonly hasFtrace: boolean;
  readonly origin: bigint;
  readonly elfPath: string;
  private readonly release?: string;
  private readonly sections: readonly Section[];
  private readonly addresses: ReadonlyMap<number, bigint>;
  private readonly table: readonly ElfSymbol[];
  private btf?: Btf;

  /** `debugPath` is a file that has the module's debug information. */
  constructor(
    readonly title: string,
    readonly debugPath?: string,
  ) {
    this.elfPath = unpacked(title);
    const file = ElfFile.open(this.elfPath);
    try {
      const table = file.sections.find(({ type }) => type === SectionType.Symbols);
      if (file.type !== FileType.Relocatable || file.wordBits !== 64 || !table) {
        throw new UserError(`${title} is not a kernel module for x86-64; name a .ko file, or change modtype`);
      }
      this.name = moduleNameOf(infoOf(file, 'name') ?? title);
      this.release = infoOf(file, 'vermagic')?.split(' ')[0];
      this.buildId = buildIdOf(file) ?? '';
      this.sections = file.sections;
      this.addresses = layOut(file);
      this.table = symbolTable(file, table);
      this.origin = this.addresses.get(file.section('.text')?.index ?? 0) ?? 0n;
    } finally {
      file.close();
    }
    this.hasFtrace = this.table.some(({ name }) => name === FTRACE_SYMBOL);
    this.symbols = KernelSymbols.from(
      this.table.flatMap((symbol) => {
        const address = this.addressOf(symbol);
        if (address === undefined || symbol.name === '' || symbol.kind === 'other') return [];
        return [{ ...symbol, address, isCode: isCode(this.sections[symbol.section]) }];
      }),
    );
  }

  /** Where an offset in a section is in this image. */
  addressOf({ section, address }: Pick<ElfSymbol, 'section' | 'address'>): bigint | undefined {
    const start = this.addresses.get(section);
    return start === undefined ? undefined : start + address;
  }

  regionOf(address: bigint): bigint {
    return regionOf(address);
  }

  private codeSections(): { section: Section; start: bigint }[] {
    return this.sections.flatMap((section) => {
      const start = this.addresses.get(section.index);
      return start !== undefined && isCode(section) && section.type !== SectionType.NoBits ? [{ section, start }] : [];
    });
  }

  code(address: bigint, length: number): Buffer | undefined {
    const found = this.codeSections().find(({ section, start }) => address >= start && address < start + section.size);
    if (!found) return undefined;
    const offset = address - found.start;
    const available = Math.min(length, Number(found.section.size - offset));
    return withElf(this.elfPath, (file) => file.read(found.section.offset + offset, available));
  }

  references(region: bigint, target: bigint): Reference[] {
    // The kernel rewrites calls, jumps and alternatives, so only plain operands in plain code will do.
    const sections = this.codeSections().filter(
      ({ section, start }) => regionOf(start) === region && section.name.includes('text'),
    );
    const found = withElf(this.elfPath, (file) =>
      sections.flatMap(({ section, start }) =>
        relocationsOf(file, section).flatMap(({ offset, type, symbol, addend = 0n }): Reference[] => {
          const base = symbol < this.table.length ? this.addressOf(this.table[symbol]) : undefined;
          if (base === undefined || regionOf(base) !== regionOf(target)) return [];
          if (type !== Relocation.Relative32 && type !== Relocation.Signed32) return [];
          return [{ address: start + offset, target: base + addend, isRelative: type === Relocation.Relative32 }];
        }),
      ),
    );
    return found.sort((a, b) => Math.abs(Number(a.target - target)) - Math.abs(Number(b.target - target)));
  }

  types(): Btf | undefined {
    if (this.release !== os.release() || !hasKernelBtf()) return undefined;
    return (this.btf ??= withElf(this.elfPath, (file) => {
      const [own, base] = ['.BTF', '.BTF.base'].map((name) => {
        const section = file.section(name);
        return section && file.contents(section);
      });
      return own && moduleBtf(this.title, own, base);
    }));
  }
}
