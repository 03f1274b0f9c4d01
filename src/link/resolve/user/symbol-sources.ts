// Gathers a module's symbols from the file itself, its debug file and the `--sym` file.
import { UserError } from '../../../support/base/errors';
import { hex } from '../../../support/base/words';
import { isPackage } from '../../../binary/dwarf/package';
import { findDebugFile } from '../../../binary/elf/debug-file';
import { ElfFile, isElf, tryElf, withElf } from '../../../binary/elf/file';
import { Found } from '../../../binary/elf/found';
import { differenceOfBuild } from '../../../binary/elf/same-build';
import { TextSymbol, readSymbolText } from '../../../binary/elf/symbol-text';
import { ElfSymbol, SymbolKind, readSymbols, splitVersion, staticSymbols } from '../../../binary/elf/symbols';
import { isCode } from './code';

function otherBuild(symbolFile: string, file: ElfFile, difference: string): UserError {
  return new UserError(`${symbolFile} has the symbols of another build than ${file.path}: ${difference}`);
}

export interface DebugFile extends Found {
  /** A warning that the file may be of another build. */
  readonly doubt?: string;
}

/** Compressing a debug file changes its CRC, so one that the user names is used all the same if its sections fit. */
function namedDebugFile(path: string, file: ElfFile): DebugFile {
  return withElf(path, (other) => {
    const difference = differenceOfBuild(file, other);
    if (difference === undefined) return { path, problems: [] };
    const certain = differenceOfBuild(file, other, { usesLink: false });
    if (certain !== undefined) throw otherBuild(path, file, certain);
    return { path, problems: [], doubt: `${path} may be of another build than ${file.path}: ${difference}` };
  });
}

function kindOf(file: ElfFile, { letter, address }: TextSymbol): SymbolKind {
  if (letter === 'i') return 'ifunc';
  if (/[tw]/i.test(letter) && isCode(file, address)) return 'function';
  // nm gives a thread-local variable a letter of data, and its offset in the thread's block.
  const section = file.sections.find((each) => each.address > 0n);
  return /[bd]/i.test(letter) && section && address < section.address ? 'tls' : 'data';
}

function symbolsOfText(symbolFile: string, file: ElfFile, own: readonly ElfSymbol[]): ElfSymbol[] {
  const symbols = readSymbolText(symbolFile).map((symbol): ElfSymbol => ({
    ...splitVersion(symbol.name),
    address: symbol.address,
    size: symbol.size,
    kind: kindOf(file, symbol),
    definition: /a/i.test(symbol.letter) ? 'absolute' : 'section',
    section: 0,
    global: /[A-Zu]/.test(symbol.letter),
    exported: false,
  }));
  if (symbols.length === 0) {
    throw new UserError(`${symbolFile} has no symbols; --sym takes an ELF file with symbols, or the output of nm`);
  }
  // Text has no build-id, but what the file still knows must agree with it.
  const known = own.filter(({ global, version, definition }) => global && !version && definition === 'section');
  const addresses = new Map(known.map(({ name, address }) => [name, address])).set('_start', file.entryPoint);
  if (file.entryPoint === 0n) addresses.delete('_start');
  for (const { name, address, global } of symbols) {
    const expected = global ? (addresses.get(name) ?? address) : address;
    if (expected !== address) throw otherBuild(symbolFile, file, `${name} is at ${hex(expected)}, not ${hex(address)}`);
  }
  return symbols;
}

/** `--sym` may also name a .dwp package, which has no symbols. */
function withSymbols(symbolFile: string | undefined): string | undefined {
  return symbolFile === undefined || tryElf(symbolFile, isPackage) ? undefined : symbolFile;
}

/** The ELF file named by `--sym`, or else the module's separate debug file. */
export function debugFileOf(file: ElfFile, symbolFile: string | undefined, root?: string): DebugFile {
  const named = withSymbols(symbolFile);
  return named !== undefined && isElf(named) ? namedDebugFile(named, file) : findDebugFile(file, root);
}

export function gatherSymbols(file: ElfFile, symbolFile: string | undefined, debugFile: Found): ElfSymbol[] {
  const own = readSymbols(file);
  const named = withSymbols(symbolFile);
  if (named !== undefined && !isElf(named)) return own.concat(symbolsOfText(named, file, own));
  return debugFile.path === undefined ? own : own.concat(withElf(debugFile.path, staticSymbols));
}
