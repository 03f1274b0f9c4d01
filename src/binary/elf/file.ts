// An open ELF file. Only its headers are read at once; all else is read where it is asked for.
import fs from 'node:fs';
import { closing } from '../../support/base/descriptors';
import { UserError, causeOf, errorCode } from '../../support/base/errors';
import { WordBits } from '../../support/base/words';
import { BlockCache } from './block-cache';
import { COMPRESSION, HEADER, Layout, SECTION, SEGMENT, stringAt } from './layouts';
import { unpackSection } from './unpack';

export const FileType = { Relocatable: 1, Executable: 2, Shared: 3 } as const;
export const SegmentType = { Load: 1, Dynamic: 2, Note: 4, ThreadLocal: 7, FrameIndex: 0x6474e550 } as const;
export const SegmentFlag = { Execute: 1, Write: 2 } as const;
export const SectionType = { Symbols: 2, Rela: 4, Note: 7, NoBits: 8, Rel: 9, DynamicSymbols: 11 } as const;
export const SectionFlag = { Allocated: 2n, Execute: 4n, Compressed: 0x800n } as const;

export type ElfSegment = ReturnType<typeof SEGMENT.parse>[number];
export type Section = ReturnType<typeof SECTION.parse>[number] & { readonly index: number; readonly name: string };
type Stored = Pick<Section, 'type' | 'flags' | 'offset' | 'size'> & { readonly name?: string };
type Header = ReturnType<typeof HEADER.parse>[number];

const MAGIC = '\x7fELF';
const IDENTIFICATION_SIZE = 16;
const MAX_READ = 2 ** 31 - 1;
/** In place of a section's number that needs more than 16 bits, and is kept in section 0. */
const EXTENDED = 0xffff;
const X86_MACHINES = { 32: 3, 64: 62 };
const OTHER_MACHINES: Readonly<Record<number, string>> = {
  8: 'MIPS',
  20: 'PowerPC',
  21: 'PowerPC',
  22: 's390',
  40: 'ARM',
  62: 'the x32 ABI',
  183: 'AArch64',
  243: 'RISC-V',
  247: 'BPF',
  258: 'LoongArch',
};

export class ElfFile {
  private blocks?: BlockCache;
  readonly stats: fs.BigIntStats;
  /** In bytes. That of `stats` is the outer file's if this one is embedded. */
  readonly size: bigint;
  readonly wordBits: WordBits;
  readonly type: number;
  readonly entryPoint: bigint;
  readonly segments: readonly ElfSegment[];
  readonly loadable: readonly ElfSegment[];
  /** Empty if the section headers were stripped. */
  readonly sections: readonly Section[];

  /** `allowance` limits the bytes that are read from an untrusted file. The bytes come from the path `contents`. */
  static open(path: string, allowance = Infinity, contents = path): ElfFile {
    let fd: number;
    try {
      // Without O_NONBLOCK a FIFO would wait for a writer. On a regular file it would fail under a write lease.
      fd = fs.openSync(
        contents,
        fs.constants.O_RDONLY | (fs.statSync(contents).isFile() ? 0 : fs.constants.O_NONBLOCK),
      );
    } catch (error) {
      throw new UserError(`cannot read ${path}: ${causeOf(error)}`, { cause: error });
    }
    try {
      return new ElfFile(path, fd, allowance);
    } catch (error) {
      fs.closeSync(fd);
      throw error;
    }
  }

  private constructor(
    readonly path: string,
    private readonly fd: number,
    /** How many more bytes may be read. A file that asks for more counts as corrupt. */
    public allowance: number,
    private readonly image?: Buffer,
  ) {
    this.stats = fs.fstatSync(fd, { bigint: true });
    this.size = image ? BigInt(image.length) : this.stats.size;
    this.wordBits = this.identify();
    const [header] = this.table(HEADER, IDENTIFICATION_SIZE, 1);
    if (header.machine !== X86_MACHINES[this.wordBits]) throw this.foreign(OTHER_MACHINES[header.machine]);
    if (header.segmentCount > 0 && header.segmentSize !== SEGMENT.size(this.wordBits)) {
      throw this.corrupt('its program headers have the wrong size');
    }
    this.type = header.type;
    this.entryPoint = header.entryPoint;
    this.segments = this.table(SEGMENT, header.segmentsAt, header.segmentCount);
    this.loadable = this.segments.filter((segment) => segment.type === SegmentType.Load);
    this.sections = this.readSections(header);
  }

  /** The ELF file that was unpacked from one of this file's sections. It need not be closed. */
  embedded(section: Section, image: Buffer): ElfFile {
    return new ElfFile(`the section ${section.name} of ${this.path}`, this.fd, this.allowance, image);
  }

  close(): void {
    if (!this.image) fs.closeSync(this.fd);
  }

  corrupt(how: string): UserError {
    return new UserError(`${this.path} is truncated or corrupt: ${how}; install or build it again`);
  }

  /** Runs a parser of this file's bytes, for which reading past their end means that the file is corrupt. */
  parsing<T>(what: string, parse: () => T): T {
    try {
      return parse();
    } catch (error) {
      if (error instanceof RangeError) throw this.corrupt(`its ${what} cannot be read`);
      throw error;
    }
  }

  read(offset: bigint | number, length: bigint | number): Buffer {
    if (length > MAX_READ || (length > 0 && BigInt(offset) + BigInt(length) > this.size)) {
      throw this.corrupt('it ends before the data that its headers describe');
    }
    this.spend(length);
    if (this.image) return this.image.subarray(Number(offset), Number(offset) + Number(length));
    const bytes = Buffer.allocUnsafe(Number(length));
    for (let done = 0; done < bytes.length;) {
      const count = fs.readSync(this.fd, bytes, done, bytes.length - done, Number(offset) + done);
      if (count === 0) throw this.corrupt('it shrank while it was read');
      done += count;
    }
    return bytes;
  }

  section(name: string): Section | undefined {
    return this.sections.find((section) => section.name === name);
  }

  /** The format and the unpacked size of a compressed section. */
  compressionOf({ type, flags, offset }: Stored): { format: number; size: bigint } | undefined {
    if (type === SectionType.NoBits || !(flags & SectionFlag.Compressed)) return undefined;
    const [{ format, size }] = this.table(COMPRESSION, offset, 1);
    return { format: Number(BigInt.asUintN(32, format)), size };
  }

  /** Decompressed. Empty for a section that takes no room in the file, as code does in a debug file. */
  contents(section: Stored): Buffer {
    const stored = this.read(section.offset, section.type === SectionType.NoBits ? 0 : section.size);
    const compression = this.compressionOf(section);
    if (!compression) return stored;
    const what = `the section ${section.name ?? '.shstrtab'} of ${this.path}`;
    if (compression.size > MAX_READ) throw new UserError(`${what} is damaged, or unpacks to more than 2 GiB`);
    this.spend(compression.size);
    const packed = stored.subarray(COMPRESSION.size(this.wordBits));
    return unpackSection(what, compression.format, packed, Number(compression.size));
  }

  /** The loadable segment whose memory holds the link-time address. */
  segmentAt(address: bigint): ElfSegment | undefined {
    return this.loadable.find(
      (segment) => address >= segment.address && address < segment.address + segment.memorySize,
    );
  }

  fileOffsetOf(address: bigint): bigint | undefined {
    const segment = this.segmentAt(address);
    if (!segment || address - segment.address >= segment.fileSize) return undefined;
    return segment.offset + address - segment.address;
  }

  /** The bytes at a link-time address: fewer, or none, where the file's part of the segment ends. */
  bytesAt(address: bigint, length: bigint | number): Buffer {
    const segment = this.segmentAt(address);
    const left = segment ? segment.address + segment.fileSize - address : 0n;
    if (!segment || left <= 0n) return Buffer.alloc(0);
    this.blocks ??= new BlockCache(Number(this.size), (offset, count) => this.read(offset, count));
    const offset = Number(segment.offset + address - segment.address);
    const count = Math.min(Number(left), Number(length));
    // A file with an allowance is read no further than is needed.
    return this.allowance < Infinity ? this.read(offset, count) : this.blocks.read(offset, count);
  }

  private spend(bytes: bigint | number): void {
    this.allowance -= Number(bytes);
    if (this.allowance < 0) throw this.corrupt('its tables are too large');
  }

  private table<T>(layout: Layout<T>, offset: bigint | number, count: bigint | number): T[] {
    return layout.parse(this.read(offset, BigInt(count) * BigInt(layout.size(this.wordBits))), this.wordBits);
  }

  private foreign(machine = 'another processor'): UserError {
    return new UserError(`${this.path} is built for ${machine}; only x86-64 and i386 code can be probed`);
  }

  private identify(): WordBits {
    if (this.stats.isDirectory()) throw new UserError(`${this.path} is a directory; name the program or library in it`);
    if (!this.stats.isFile()) throw new UserError(`${this.path} is not a regular file; name a program or library`);
    const start = this.read(0, Math.min(256, Number(this.size))).toString('latin1');
    const interpreter = /^#![ \t]*(?:\S*\/env +(?:-\S+ +)*)?([!-~]+)/.exec(start)?.[1];
    if (interpreter) {
      throw new UserError(`${this.path} is a script, with no machine code; name its interpreter, ${interpreter}`);
    }
    if (start === '') throw new UserError(`${this.path} is empty; name a program or shared library`);
    if (!start.startsWith(MAGIC)) {
      throw new UserError(`${this.path} is not an ELF file; name a program or shared library`);
    }
    if (start[5] === '\x02') throw this.foreign('a big-endian processor');
    if (start[4] !== '\x01' && start[4] !== '\x02') throw this.corrupt('it is neither 32-bit nor 64-bit');
    return start[4] === '\x01' ? 32 : 64;
  }

  private readSections(header: Header): Section[] {
    if (header.sectionsAt === 0n) return [];
    if (header.sectionSize !== SECTION.size(this.wordBits))
      throw this.corrupt('its section headers have the wrong size');
    const [first] = this.table(SECTION, header.sectionsAt, 1);
    const headers = this.table(SECTION, header.sectionsAt, header.sectionCount || first.size);
    const namesHeader = headers.at(header.namesSection === EXTENDED ? first.link : header.namesSection);
    const names = namesHeader ? this.contents(namesHeader) : Buffer.alloc(0);
    return headers.map((section, index) => ({ ...section, index, name: stringAt(names, section.nameAt) }));
  }
}

export function withElf<T>(path: string, action: (file: ElfFile) => T): T {
  const file = ElfFile.open(path);
  try {
    return action(file);
  } finally {
    file.close();
  }
}

/** For a search among files: the action's result, or undefined if this one is missing, foreign or corrupt. */
export function tryElf<T>(path: string, action: (file: ElfFile) => T): T | undefined {
  // Opening a device can do harm.
  if (!isElf(path)) return undefined;
  try {
    return withElf(path, action);
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

/** Whether this is a regular file that can be read and starts as ELF files do. */
export function isElf(path: string): boolean {
  try {
    if (!fs.statSync(path).isFile()) return false;
    const start = Buffer.alloc(MAGIC.length);
    closing(fs.openSync(path, 'r'), (fd) => fs.readSync(fd, start));
    return start.toString('latin1') === MAGIC;
  } catch (error) {
    if (errorCode(error)) return false;
    throw error;
  }
}
