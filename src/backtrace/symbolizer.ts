// Gives the frames of a log their functions' names, from files of the very same build and from no others.
import { UserError } from '../base/errors';
import { debugFileOfBuild, findDebugFile } from '../elf/debug-file';
import { demangle } from '../elf/demangle';
import { ElfFile, Section, tryElf, withElf } from '../elf/file';
import { ElfSymbol, readSymbols, staticSymbols } from '../elf/symbols';
import { FrameFile } from '../record/backtrace';
import { SymbolIndex } from '../resolve/user/symbol-index';
import { BoundedCache } from './cache';
import { holdsStubs } from './code-file';
import { identify, ifReadable, withUntrustedFile } from './untrusted';

const LONGEST_SYMBOLS = 512 << 20;
const MOST_SYMBOLS = 1 << 21;
const FILE_WEIGHT = 1 << 10;
/** How many symbols below an address may be passed over, as labels and aliases are, for a function that holds it. */
const MOST_PASSED = 64;

export interface Named {
  readonly symbol: string;
  readonly offset: bigint;
}

interface Names {
  readonly symbols: readonly ElfSymbol[];
  readonly sections: readonly Section[];
}

const namesIn = (file: ElfFile, read = staticSymbols): Names => ({ symbols: read(file), sections: file.sections });

function namesAtPath({ path, buildId }: FrameFile): Names[] | undefined {
  const read = (file: ElfFile): Names[] | undefined => {
    if (identify(file) !== buildId) return undefined;
    file.allowance = LONGEST_SYMBOLS;
    const debugFile = ifReadable(() => findDebugFile(file));
    const separate = debugFile === undefined ? undefined : tryElf(debugFile, namesIn);
    return [namesIn(file, readSymbols), ...(separate ? [separate] : [])];
  };
  return withUntrustedFile(path, () => true, read);
}

function installedNames(buildId: string): Names[] {
  return tryElf(debugFileOfBuild(buildId), (file) => (identify(file) === buildId ? [namesIn(file)] : [])) ?? [];
}

class Build {
  readonly index: SymbolIndex;
  private readonly sections: readonly Section[];

  constructor(sources: readonly Names[]) {
    const isCode = ({ kind }: ElfSymbol): boolean => kind === 'function' || kind === 'ifunc' || kind === 'label';
    this.index = new SymbolIndex(
      sources.flatMap(({ symbols }) => symbols.filter(isCode)),
      () => true,
    );
    this.sections = sources.at(0)?.sections ?? [];
  }

  /** In a stripped file the nearest symbol is often another function's, so one must be known to reach the address. */
  holding(address: bigint): { name: string; address: bigint } | undefined {
    let passed = 0;
    for (const { address: start } of this.index.downFrom(address)) {
      const symbol = this.index.at(start).find(({ size }) => address < start + size || address === start);
      if (symbol) return symbol;
      if (++passed > MOST_PASSED) break;
    }
    return this.sections.find(
      (each) => holdsStubs(each) && address >= each.address && address < each.address + each.size,
    );
  }
}

export class Symbolizer {
  private readonly given?: Names & { readonly buildId: string };
  private readonly builds = new BoundedCache<string, Build>(
    MOST_SYMBOLS,
    ({ index }) => index.all.length + FILE_WEIGHT,
  );
  private readonly known = new BoundedCache<string, Named | false>(1 << 16);
  private wasGivenUsed = false;

  /** `symbolFile` is an ELF file that has the symbols of one of the builds. */
  constructor(private readonly symbolFile?: string) {
    if (symbolFile === undefined) return;
    this.given = withElf(symbolFile, (file) => ({ ...namesIn(file), buildId: identify(file) }));
    if (this.given.symbols.length === 0) {
      throw new UserError(`${symbolFile} has no symbols; give --sym the debug file, or a copy that is not stripped`);
    }
  }

  /** Set if no frame so far was in the build of the symbol file. */
  get warning(): string | undefined {
    if (!this.given || this.wasGivenUsed) return undefined;
    return `no frame is in the build that ${this.symbolFile} describes, ${this.given.buildId}`;
  }

  name(file: FrameFile, offset: bigint, isReturn: boolean): Named | undefined {
    if (file.buildId === '') return undefined;
    const key = `${file.buildId} ${file.path}`;
    const find = (): Named | false => {
      const symbol = this.builds.get(key, () => this.read(file)).holding(isReturn ? offset - 1n : offset);
      return symbol ? { symbol: demangle(symbol.name) ?? symbol.name, offset: offset - symbol.address } : false;
    };
    return this.known.get(`${offset} ${isReturn} ${key}`, find) || undefined;
  }

  private read(file: FrameFile): Build {
    const given = this.given?.buildId === file.buildId ? [this.given] : [];
    this.wasGivenUsed ||= given.length > 0;
    return new Build([...given, ...(namesAtPath(file) ?? installedNames(file.buildId))]);
  }
}
