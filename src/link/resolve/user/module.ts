// An open user module: its file, and what is known about it, each part read when it is first needed.
import { lazy } from '../../../support/base/collections';
import { hex } from '../../../support/base/words';
import { DynamicSection } from '../../../binary/elf/dynamic';
import { ElfFile, Section } from '../../../binary/elf/file';
import { hasGoSections } from '../../../binary/elf/go-data';
import { identityOf, sameVersion } from '../../../model/plan/file-identity';
import { FileSearch } from '../interface';
import { DebugSource, missingDebugInformation } from '../source/debug-source';
import { CodeMap, isCode } from './code';
import { keep, keptModules } from './kept-modules';
import { rootOfSearch } from './locate';
import { OffsetTable } from './offset-table';
import { holdsStubs, stubsOf } from './plt';
import { SymbolIndex, isColdPart } from './symbol-index';
import { DebugFile, debugFileOf, gatherSymbols } from './symbol-sources';

export interface SymbolOptions extends FileSearch {
  readonly symbolFile?: string;
}

/** `endbr64` and `endbr32`, as little-endian numbers. */
const END_BRANCHES = [0xfa1e0ff3, 0xfb1e0ff3];
const END_BRANCH_LENGTH = 4n;

export class UserModule {
  /** The ELF file named by `--sym`, or else the module's separate debug file. */
  readonly debugFile: DebugFile;
  readonly symbols: SymbolIndex;
  readonly code: CodeMap;
  readonly offsetTable = lazy(() => new OffsetTable(this.file));
  readonly dynamic = lazy(() => new DynamicSection(this.file));
  readonly stubs = lazy(() => stubsOf(this.file, this.offsetTable(), this.dynamic()));
  readonly source = new DebugSource(() => ({
    code: this.file.path,
    others: [this.debugFile.path, this.options.symbolFile],
    root: rootOfSearch(this.options),
    missing: () => missingDebugInformation(this.file, this.debugFile.problems),
  }));
  readonly hasGo = lazy(() => hasGoSections(this.file));

  /** `contents` is as for `ElfFile.open`. With no `options`, it does not matter where debug files are looked for. */
  static open(path: string, options?: SymbolOptions, contents = path): UserModule {
    const file = ElfFile.open(path, Infinity, contents);
    const known = keptModules().find((each) => each.serves(file, options));
    if (known) {
      file.close();
      return known;
    }
    try {
      return keep(new UserModule(file, options ?? {}));
    } catch (error) {
      file.close();
      throw error;
    }
  }

  private constructor(
    readonly file: ElfFile,
    readonly options: SymbolOptions,
  ) {
    const [{ symbolFile }, root] = [options, rootOfSearch(options)];
    this.debugFile = debugFileOf(file, symbolFile, root);
    const symbols = gatherSymbols(file, symbolFile, this.debugFile);
    this.symbols = new SymbolIndex(symbols, (address) => isCode(file, address));
    this.code = new CodeMap(file, this.symbols);
  }

  close(): void {
    if (keptModules().includes(this)) return;
    this.source.close();
    this.file.close();
  }

  private serves({ path, stats }: ElfFile, options?: SymbolOptions): boolean {
    const isSameSearch = !options || (path === this.file.path && rootOfSearch(options) === rootOfSearch(this.options));
    const isSameFile = sameVersion(identityOf(stats), identityOf(this.file.stats));
    return isSameFile && isSameSearch && options?.symbolFile === this.options.symbolFile;
  }

  /** Whether a function starts there, or only its `endbr64` has run, so its arguments are as the caller left them. */
  isEntry(address: bigint): boolean {
    const before = address - END_BRANCH_LENGTH;
    return this.startsFunction(address) || (this.pastEndBranch(before) === address && this.startsFunction(before));
  }

  /** The address, or if an `endbr64` or `endbr32` is there, that of the next instruction. */
  pastEndBranch(address: bigint): bigint {
    const bytes = this.file.bytesAt(address, END_BRANCH_LENGTH);
    const isEndBranch = bytes.length === Number(END_BRANCH_LENGTH) && END_BRANCHES.includes(bytes.readUInt32LE());
    return isEndBranch ? address + END_BRANCH_LENGTH : address;
  }

  startsFunction(address: bigint): boolean {
    const symbols = this.symbols.at(address);
    if (!isCode(this.file, address) || symbols.some(isColdPart)) return false;
    if (symbols.some(({ kind }) => kind === 'function' || kind === 'ifunc')) return true;
    if (this.isStub(address)) return true;
    const isNamed = symbols.length > 0 || this.code.frameAt(address)?.start === address;
    return isNamed && this.code.extentAt(address)?.start === address && this.code.returnAddressOnTop(address) !== false;
  }

  private isStub(address: bigint): boolean {
    const isThere = (section: Section): boolean =>
      address >= section.address && address < section.address + section.size;
    return this.file.sections.some((section) => isThere(section) && holdsStubs(section)) && this.stubs().has(address);
  }

  /** Go writes no `.eh_frame`, so the functions of a Go program that have a frame there are its C. */
  isGo(address: bigint): boolean {
    return this.hasGo() && !this.code.frameAt(address);
  }

  /** `symbol+offset`, or the bare address where no symbol starts its function. */
  describe(address: bigint): string {
    const start = this.code.extentAt(address)?.start ?? address;
    const name = this.symbols.at(start).at(0)?.name;
    if (name === undefined) return hex(address);
    return address === start ? name : `${name}+${address - start}`;
  }
}
