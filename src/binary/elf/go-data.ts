// Finds the tables that Go's runtime reads itself, and that `strip` therefore leaves in.
import { lazy, remembered } from '../../support/base/collections';
import { ElfFile, Section } from './file';
import { RelocationType, dynamicRelocations } from './relocations';

/** The start of the table of functions in Go 1.18 and from 1.20 on, up to the size of a pointer. */
const MAGICS = ['f0ffffff000001', 'f1ffffff000001'];
const TABLE_SECTIONS = ['.gopclntab', '.data.rel.ro.gopclntab'];
const MODULE_SECTIONS = /^\.(go\.module|noptrdata)$/;
const TYPE_SECTIONS = /^\.(rodata|data\.rel\.ro(\.rodata)?|go\.type)$/;
/** The words of `runtime.pcHeader`, after its first 8 bytes. */
const HEADER_WORDS = ['count', 'fileCount', 'text', 'names', 'units', 'files', 'values', 'functions'] as const;
/** Words of `runtime.moduledata`. From Go 1.20 on, the address of the types is at `types`. */
const ModuleWord = { names: 1, text: 22, types: 37 } as const;
/** Its word with the address of the functions' further data, by the version of Go that put it there. */
const FuncDataWord = { '1.18': 38, '1.20': 40, '1.27': 43 } as const;
/** No type has this many candidates, nor `runtime.g` this many fields before its id. */
const MOST_TRIES = 64;

/** From `names` on, each is the offset of a part of the table. */
export interface GoHeader extends Readonly<Record<(typeof HEADER_WORDS)[number], bigint>> {
  readonly address: bigint;
  /** The most that the table can take. */
  readonly size: bigint;
  /** Its records are laid out as before Go 1.20. */
  readonly isOld: boolean;
}

export function hasGoSections({ sections }: ElfFile): boolean {
  return sections.some(({ name }) => /^\.(go\.|note\.go\.|gopclntab)/.test(name));
}

/** Its methods throw a RangeError if the file is malformed. */
export class GoData {
  private readonly word: number;
  private readonly contents = new Map<Section, Buffer>();

  /** Some linkers leave 0 where the loader will put a pointer. */
  private readonly relocations = lazy(() => {
    const relative = dynamicRelocations(this.file).filter(({ type }) => type === RelocationType.Relative);
    return new Map(relative.map(({ offset, addend = 0n }) => [offset, addend]));
  });

  /** Undefined if the file is not Go's, or its table has a format that is not known. */
  readonly header = lazy((): GoHeader | undefined => {
    const { file } = this;
    if (!hasGoSections(file)) return undefined;
    const own = file.sections.find(({ name }) => TABLE_SECTIONS.includes(name));
    if (own) return this.headerAt(own.address, own);
    // An external linker merges the table of a position-independent program into this section.
    const merged = file.section('.data.rel.ro');
    if (!merged) return undefined;
    const starts = MAGICS.flatMap((magic) => this.search([merged], Buffer.from(magic, 'hex')));
    return starts.map((start) => this.headerAt(start, merged)).find((header) => header && this.moduleOf(header));
  });

  private readonly module = lazy(() => {
    const header = this.header();
    return header && this.moduleOf(header);
  });

  constructor(readonly file: ElfFile) {
    this.word = file.wordBits / 8;
  }

  /** What the functions' addresses count from. From Go 1.26 on, the header no longer says. */
  textStart(): bigint | undefined {
    return this.header()?.text || this.moduleWord(ModuleWord.text);
  }

  /** What the offsets of the functions' further data count from. */
  funcDataStart(): bigint | undefined {
    if (this.header()?.isOld) return this.moduleWord(FuncDataWord['1.18']);
    // Go 1.27 has a length where the end of the types was.
    const [types = 0n, next = 0n] = [0, 1].map((distance) => this.moduleWord(ModuleWord.types + distance));
    return this.moduleWord(FuncDataWord[next < types ? '1.27' : '1.20']);
  }

  /**
   * The offset of `goid` in `runtime.g`, from the description of that type which the program keeps for reflection. A
   * field there is three words: its name, its type and its offset.
   */
  goroutineIdOffset(): number | undefined {
    const sections = this.file.sections.filter(({ name }) => TYPE_SECTIONS.test(name));
    const fieldSize = BigInt(3 * this.word);
    const offsetOf = (field: bigint): number => Number(this.wordAt(field + BigInt(2 * this.word)));
    const isNamed = (field: bigint, name: string): boolean =>
      this.file.bytesAt(this.pointerAt(field), name.length + 2).equals(encodedName(name));
    const fields = this.search(sections, encodedName('goid')).flatMap((name) => this.pointersTo(name, sections));
    for (const id of fields) {
      // Other types have a `goid` too, so go back to this type's second field, and check the first two.
      let guard = id;
      for (let tries = 0; tries < MOST_TRIES && offsetOf(guard) > 0 && offsetOf(guard - fieldSize) > 0; tries++)
        guard -= fieldSize;
      if (!isNamed(guard, 'stackguard0') || !isNamed(guard - fieldSize, 'stack')) continue;
      // The guard follows the two words of `stack`. Go 1.18 stores twice the offset.
      const scale = offsetOf(guard) / (2 * this.word);
      if (scale === 1 || scale === 2) return offsetOf(id) / scale;
    }
    return undefined;
  }

  private headerAt(address: bigint, section: Section): GoHeader | undefined {
    const start = this.file.bytesAt(address, 8);
    const version = MAGICS.indexOf(start.toString('hex', 0, 7));
    if (version < 0 || start[7] !== this.word) return undefined;
    const words = HEADER_WORDS.map((name, index) => [name, this.wordAt(address + BigInt(8 + index * this.word))]);
    const size = section.address + section.size - address;
    return { ...Object.fromEntries(words), address, size, isOld: version === 0 };
  }

  /** `runtime.moduledata` starts with pointers to the header and to the names. */
  private moduleOf({ address, names }: GoHeader): bigint | undefined {
    const sections = this.file.sections.filter(({ name }) => MODULE_SECTIONS.test(name));
    return this.pointersTo(address, sections).find(
      (start) => this.pointerAt(start + BigInt(ModuleWord.names * this.word)) === address + names,
    );
  }

  private moduleWord(index: number): bigint | undefined {
    const start = this.module();
    return start === undefined ? undefined : this.pointerAt(start + BigInt(index * this.word));
  }

  /** 0 outside the file. */
  private wordAt(address: bigint): bigint {
    const bytes = Buffer.alloc(8);
    this.file.bytesAt(address, this.word).copy(bytes);
    return bytes.readBigUInt64LE();
  }

  private pointerAt(address: bigint): bigint {
    return this.wordAt(address) || (this.relocations().get(address) ?? 0n);
  }

  private pointersTo(target: bigint, sections: readonly Section[]): bigint[] {
    const stored = this.search(sections, Buffer.from(BigUint64Array.of(target).buffer, 0, this.word));
    if (stored.length > 0) return stored;
    const relocated = [...this.relocations()].flatMap(([address, value]) => (value === target ? address : []));
    return relocated.slice(0, MOST_TRIES);
  }

  /** The addresses of the first matches. */
  private search(sections: readonly Section[], wanted: Buffer): bigint[] {
    const found: bigint[] = [];
    for (const section of sections) {
      const bytes = remembered(this.contents, section, () => this.file.contents(section));
      for (let at = bytes.indexOf(wanted); at >= 0 && found.length < MOST_TRIES; at = bytes.indexOf(wanted, at + 1)) {
        found.push(section.address + BigInt(at));
      }
    }
    return found;
  }
}

/** The name of a field that is not exported: no flags, the length, and the text. */
function encodedName(name: string): Buffer {
  return Buffer.from([0, name.length, ...Buffer.from(name)]);
}
