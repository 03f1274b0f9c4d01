// The symbols and source lines of one build of a file.
import { ascending } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { Range } from '../../binary/dwarf/addon';
import { DebugInfo } from '../../binary/dwarf/debug-info';
import { SourceLine } from '../../binary/dwarf/unit';
import { ElfFile, ElfSegment, Section } from '../../binary/elf/file';
import { GoCall, GoLines } from '../../binary/elf/go-names';
import { lacksCode } from '../../binary/elf/same-build';
import { ElfSymbol, readSymbols, staticSymbols } from '../../binary/elf/symbols';
import { DebugSource } from '../../link/resolve/source/debug-source';
import { SymbolIndex } from '../../link/resolve/user/symbol-index';
import { holdsStubs, loadedRange } from './code-file';
import { ifReadable } from './untrusted';

/** How many labels and aliases below an address are skipped in the search for a symbol that covers it. */
const MOST_SKIPPED = 64;

/** What one file knows of the build. */
export interface Names {
  readonly path: string;
  readonly symbols: readonly ElfSymbol[];
  readonly sections: readonly Section[];
  readonly segments: readonly ElfSegment[];
  readonly goLines?: GoLines;
}

export class NoLinesError extends UserError {}

/** A separate debug file has no dynamic symbols, and MiniDebugInfo leaves them out. */
export function namesIn(file: ElfFile): Names {
  return {
    path: file.path,
    symbols: lacksCode(file) ? staticSymbols(file) : readSymbols(file),
    sections: file.sections,
    segments: file.loadable,
    goLines: ifReadable(() => GoLines.read(file)),
  };
}

/** Throws a UserError if that part of the debug information cannot be read. */
export function lineIn(info: DebugInfo, address: bigint): SourceLine | undefined {
  const func = info.functionAt(address);
  const start = func?.ranges.find((range) => address >= range.start && address < range.end)?.start;
  if (!func && info.missingUnits !== undefined) throw new UserError(info.missingUnits);
  if (!func || start === undefined) return undefined;
  const rows = info.unitOf(func.die).rowsIn([{ start, end: address + 1n }]);
  const row = rows.findLast(({ line }) => line > 0);
  return row && { file: row.file, line: row.line };
}

export class Build {
  readonly index: SymbolIndex;
  readonly range: ReturnType<typeof loadedRange>;
  /** No file of the build has a table of all its symbols. */
  readonly isStripped: boolean;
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
    this.range = loadedRange(sources.at(0)?.segments ?? []);
    this.isStripped = !sources.some(({ sections }) => sections.some(({ name }) => name === '.symtab'));
    const others = sources.map(({ path }) => path);
    this.debug = new DebugSource(() => ({ others, missing: () => new NoLinesError() }));
  }

  /** The symbol or PLT that covers the address. In a stripped file, the nearest symbol is often another function's. */
  holding(address: bigint): { name: string; address: bigint; size: bigint } | undefined {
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

  /** The addresses at which the result of `holding` may change, in rising order, and whether it can be a symbol there. */
  boundaries(): { address: bigint; isCovered: boolean }[] {
    const symbols = this.index.all.filter(({ kind, definition }) => kind !== 'tls' && definition === 'section');
    const changes = new Map<bigint, number>();
    for (const { address, size } of [...symbols, ...this.sections.filter(holdsStubs)]) {
      const end = address + (size || 1n);
      changes.set(address, (changes.get(address) ?? 0) + 1);
      changes.set(end, (changes.get(end) ?? 0) - 1);
    }
    let open = 0;
    const rising = [...changes].sort(([a], [b]) => ascending(a, b));
    return rising.map(([address, change]) => ({ address, isCovered: (open += change) > 0 }));
  }

  get hasLines(): boolean {
    return this.debug.ifAtHand() !== undefined;
  }

  /** The results of `lineAt` in the range, each from its address on. Throws as that does. */
  linesIn({ start, end }: Range): { address: bigint; source?: SourceLine }[] {
    const info = this.debug.required();
    const lines: ReturnType<Build['linesIn']> = [];
    for (let at = start; at < end;) {
      const func = info.functionAt(at);
      const range = func?.ranges.find((each) => at >= each.start && at < each.end);
      const next = range?.end ?? this.index.above(at)?.address ?? end;
      const rows = func ? info.unitOf(func.die).rowsIn([{ start: at + 1n, end: next < end ? next : end }]) : [];
      lines.push({ address: at, source: lineIn(info, at) });
      for (const row of rows) if (row.line > 0) lines.push({ address: row.address, source: row });
      at = next;
    }
    return lines;
  }

  /** In Go code: the inlined functions at the address, the innermost first, and last the one that holds the code. */
  goCallsAt(address: bigint): GoCall[] {
    return ifReadable(() => this.goLines?.callsAt(address)) ?? [];
  }

  /** Throws a UserError if the debug information cannot be read, and a NoLinesError if there is none. */
  lineAt(address: bigint): SourceLine | undefined {
    return lineIn(this.debug.required(), address);
  }

  close(): void {
    this.debug.close();
  }
}
