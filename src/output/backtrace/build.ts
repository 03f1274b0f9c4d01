// The symbols and source lines of one build of a file.
import { UserError } from '../../support/base/errors';
import { SourceLine } from '../../binary/dwarf/unit';
import { ElfFile, Section } from '../../binary/elf/file';
import { GoCall, GoLines } from '../../binary/elf/go-names';
import { lacksCode } from '../../binary/elf/same-build';
import { ElfSymbol, readSymbols, staticSymbols } from '../../binary/elf/symbols';
import { DebugSource } from '../../link/resolve/source/debug-source';
import { SymbolIndex } from '../../link/resolve/user/symbol-index';
import { holdsStubs } from './code-file';
import { ifReadable } from './untrusted';

/** How many labels and aliases below an address are skipped in the search for a symbol that covers it. */
const MOST_SKIPPED = 64;

/** What one file knows of the build. */
export interface Names {
  readonly path: string;
  readonly symbols: readonly ElfSymbol[];
  readonly sections: readonly Section[];
  readonly goLines?: GoLines;
}

export class NoLinesError extends UserError {}

/** A separate debug file has no dynamic symbols, and MiniDebugInfo leaves them out. */
export function namesIn(file: ElfFile): Names {
  return {
    path: file.path,
    symbols: lacksCode(file) ? staticSymbols(file) : readSymbols(file),
    sections: file.sections,
    goLines: ifReadable(() => GoLines.read(file)),
  };
}

export class Build {
  readonly index: SymbolIndex;
  private readonly sections: readonly Section[];
  private readonly debug: DebugSource;
  private readonly goLines?: GoLines;

  constructor(sources: readonly Names[]) {
    this.index = new SymbolIndex(
      sources.flatMap(({ symbols }) => symbols.filter(({ kind }) => kind !== 'other')),
      () => true,
    );
    this.sections = sources.at(0)?.sections ?? [];
    this.goLines = sources.find(({ goLines }) => goLines)?.goLines;
    const others = sources.map(({ path }) => path);
    this.debug = new DebugSource(() => ({ others, missing: () => new NoLinesError() }));
  }

  /** The symbol or PLT that covers the address. In a stripped file, the nearest symbol is often another function's. */
  holding(address: bigint): { name: string; address: bigint } | undefined {
    let skipped = 0;
    for (const { address: start } of this.index.downFrom(address)) {
      const symbol = this.index.at(start).find(({ size }) => address < start + size || address === start);
      if (symbol) return symbol;
      if (++skipped > MOST_SKIPPED) break;
    }
    return this.sections.find(
      (each) => holdsStubs(each) && address >= each.address && address < each.address + each.size,
    );
  }

  /** In Go code: the inlined functions at the address, the innermost first, and last the one that holds the code. */
  goCallsAt(address: bigint): GoCall[] {
    return ifReadable(() => this.goLines?.callsAt(address)) ?? [];
  }

  /** Throws a UserError if the debug information cannot be read, and a NoLinesError if there is none. */
  lineAt(address: bigint): SourceLine | undefined {
    const info = this.debug.required();
    const func = info.functionAt(address);
    const start = func?.ranges.find((range) => address >= range.start && address < range.end)?.start;
    if (!func && info.missingUnits !== undefined) throw new UserError(info.missingUnits);
    if (!func || start === undefined) return undefined;
    const rows = info.unitOf(func.die).rowsIn([{ start, end: address + 1n }]);
    const row = rows.findLast(({ line }) => line > 0);
    return row && { file: row.file, line: row.line };
  }

  close(): void {
    this.debug.close();
  }
}
