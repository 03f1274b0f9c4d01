// A .dwp package, which libdw reads only from version 0.191, and only beside the file. So libdw is shown one unit at a
// time, as a .dwo file: a copy of the package in memory, whose section headers cover only that unit's parts.
import { ElfFile } from '../elf/file';
import { Extent, MemoryImage } from '../elf/memory-image';
import { Contributions, readPackageIndex } from './package-index';
import { Abbreviations, asVersion4, slice } from './package-units';

const INDEX = '.debug_cu_index';
/** The sections of which a unit sees only its own part, and those that it sees whole. */
const OWN = ['info', 'line', 'loc', 'loclists', 'rnglists'];
const SHARED = ['abbrev', 'types', 'str', 'str_offsets'];
const [PROGRAM_BITS, STRINGS] = [1, 3];
const NO_SECTION = {
  ...{ nameAt: 0, type: 0, link: 0, info: 0 },
  ...{ flags: 0n, address: 0n, offset: 0n, size: 0n, alignment: 0n, entrySize: 0n },
};

const fullName = (name: string): string => `.debug_${name}.dwo`;
const NAMES = ['', ...[...OWN, ...SHARED].map(fullName), ''].join('\0');

export function isPackage(file: ElfFile): boolean {
  return file.section(INDEX) !== undefined;
}

function contentsOf(file: ElfFile, name: string): Buffer {
  const section = file.section(name);
  return section ? file.contents(section) : Buffer.alloc(0);
}

export class Package {
  private readonly units: ReadonlyMap<bigint, Contributions>;
  private readonly image: MemoryImage;
  private readonly extents = new Map<string, Extent>();
  private readonly names: Extent;

  /** Needs the file no longer once it is made. */
  constructor(file: ElfFile) {
    this.units = file.parsing(`section ${INDEX}`, () => readPackageIndex(contentsOf(file, INDEX)));
    this.image = new MemoryImage(file);
    try {
      this.names = this.image.append(Buffer.from(NAMES));
      file.parsing('units', () => this.copySections(file));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.image.close();
  }

  /** The descriptor of a .dwo file with this unit. It must be opened before the next call. */
  fileOf(id: bigint): number | undefined {
    const parts = this.units.get(id);
    if (!parts) return undefined;
    const sections = [...this.extents].flatMap(([name, whole]) => {
      const part = parts[name];
      const own = part && { offset: whole.offset + BigInt(part.offset), size: BigInt(part.size) };
      const extent = SHARED.includes(name) ? whole : own;
      return extent ? { ...NO_SECTION, ...extent, type: PROGRAM_BITS, nameAt: NAMES.indexOf(fullName(name)) } : [];
    });
    this.image.setSections([NO_SECTION, { ...NO_SECTION, ...this.names, type: STRINGS }, ...sections], 1);
    return this.image.fd;
  }

  private copySections(file: ElfFile): void {
    const [info, types, abbrev] = ['info', 'types', 'abbrev'].map((name) => contentsOf(file, fullName(name)));
    const abbreviations = new Abbreviations(abbrev);
    for (const parts of this.units.values()) abbreviations.adopt(slice(info, parts.info), parts);
    const typeUnits = [...readPackageIndex(contentsOf(file, '.debug_tu_index')).values()].map((parts) =>
      asVersion4(abbreviations.adopt(parts.types ? slice(types, parts.types) : slice(info, parts.info), parts)),
    );
    const changed: Partial<Record<string, Buffer>> = {
      info,
      types: Buffer.concat(typeUnits),
      abbrev: abbreviations.bytes,
    };
    for (const name of [...OWN, ...SHARED]) {
      const bytes = changed[name] ?? contentsOf(file, fullName(name));
      // `slice` refuses a part that would reach into the next section.
      if (OWN.includes(name)) for (const parts of this.units.values()) if (parts[name]) slice(bytes, parts[name]);
      if (bytes.length > 0) this.extents.set(name, this.image.append(bytes));
    }
  }
}
