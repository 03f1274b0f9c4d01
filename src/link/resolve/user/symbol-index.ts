import { append, ascending, countUpTo, lazy } from '../../../support/base/collections';
import { globMatcher } from '../../../support/base/glob';
import { demangle, spellings } from '../../../binary/elf/demangle';
import { ElfSymbol, splitVersion } from '../../../binary/elf/symbols';

/** The rarely run part that a compiler split off a function. Control jumps there; nothing calls it. */
export function isColdPart({ name }: ElfSymbol): boolean {
  return /\.cold(\.\d+)?$/.test(name);
}

function oncePerAddress(symbols: readonly ElfSymbol[]): ElfSymbol[] {
  const seen = new Set<bigint>();
  return symbols.filter(({ address }) => !seen.has(address) && seen.add(address));
}

/** Of the names for one address, the one that people know comes first: `write` before `__GI___libc_write`. */
function byFamiliarity(a: ElfSymbol, b: ElfSymbol): number {
  const obscurity = ({ name, kind, global, hiddenVersion }: ElfSymbol): number =>
    (kind === 'label' ? 8 : 0) + (hiddenVersion ? 4 : 0) + (global ? 0 : 2) + (name.startsWith('_') ? 1 : 0);
  return obscurity(a) - obscurity(b) || a.name.length - b.name.length;
}

function withoutSpaces(text: string): string {
  return text.replaceAll(' ', '');
}

/** The symbols of one module, by name and by address. */
export class SymbolIndex {
  /** Those that the module defines. One that is in several tables comes several times. */
  readonly all: readonly ElfSymbol[];
  readonly imports: readonly ElfSymbol[];
  private readonly byName = new Map<string, ElfSymbol[]>();

  private readonly byAddress = lazy(() =>
    this.all
      .filter(({ kind, definition }) => kind !== 'tls' && definition === 'section')
      .sort((a, b) => ascending(a.address, b.address) || byFamiliarity(a, b)),
  );

  /** The ways to write each mangled name. Only a name that is not found as it stands pays for demangling. */
  private readonly spellings = lazy(() => {
    const known = new Map<string, string[]>();
    for (const name of this.byName.keys()) {
      const demangled = demangle(name);
      if (demangled !== undefined) known.set(name, spellings(demangled));
    }
    return known;
  });

  private readonly bySpelling = lazy(() => {
    const names = new Map<string, string[]>();
    for (const [name, spelt] of this.spellings()) for (const each of spelt) append(names, withoutSpaces(each), name);
    return names;
  });

  constructor(
    symbols: readonly ElfSymbol[],
    private readonly isCode: (address: bigint) => boolean,
  ) {
    this.all = symbols.filter(({ definition }) => definition !== 'imported');
    this.imports = symbols.filter(({ definition }) => definition === 'imported');
    for (const symbol of this.all) append(this.byName, symbol.name, symbol);
  }

  /** Every name that `named` knows, mangled and not. */
  *names(): Generator<string> {
    yield* this.byName.keys();
    for (const spelt of this.spellings().values()) yield* spelt;
  }

  /** As `named`, for a name exactly as the symbol table has it. */
  exactly(name: string): ElfSymbol[] {
    return oncePerAddress(this.byName.get(name) ?? []);
  }

  /** One symbol for each address that the name can mean. With no version it means the default one. */
  named(text: string): ElfSymbol[] {
    const { name, version } = splitVersion(text);
    const names = this.byName.has(name) ? [name] : (this.bySpelling().get(withoutSpaces(name)) ?? []);
    const symbols = names.flatMap((each) => this.byName.get(each) ?? []);
    if (version !== undefined) return oncePerAddress(symbols.filter((symbol) => symbol.version === version));
    const current = symbols.filter(({ hiddenVersion }) => !hiddenVersion);
    return oncePerAddress(current.length > 0 ? current : symbols);
  }

  isFunction(symbol: ElfSymbol): boolean {
    return (
      ['function', 'ifunc', 'label'].includes(symbol.kind) &&
      symbol.definition === 'section' &&
      this.isCode(symbol.address)
    );
  }

  /** The functions whose names match, in the order of their addresses, each under one of its names. */
  functionsMatching(glob: string): ElfSymbol[] {
    const matchesText = globMatcher(glob);
    const matches = (name: string): boolean =>
      matchesText(name) || (this.spellings().get(name)?.some(matchesText) ?? false);
    const found = this.all.filter(
      (symbol) => symbol.kind !== 'label' && matches(symbol.name) && this.isFunction(symbol) && !isColdPart(symbol),
    );
    return oncePerAddress(found.sort((a, b) => ascending(a.address, b.address) || byFamiliarity(a, b)));
  }

  /** The symbols that start at the address, the most familiar first. */
  at(address: bigint): ElfSymbol[] {
    return this.byAddress().slice(this.countUpTo(address - 1n), this.countUpTo(address));
  }

  /** The symbols at or below the address, the nearest first. */
  *downFrom(address: bigint): Generator<ElfSymbol> {
    for (let index = this.countUpTo(address) - 1; index >= 0; index--) yield this.byAddress()[index];
  }

  above(address: bigint): ElfSymbol | undefined {
    return this.byAddress().at(this.countUpTo(address));
  }

  private countUpTo(address: bigint): number {
    return countUpTo(this.byAddress(), address, (symbol) => symbol.address);
  }
}
