import { UserError } from '../../support/base/errors';
import { DynamicSection, Tag } from './dynamic';
import { ElfFile, Section, SectionType } from './file';
import { goSymbols } from './go-names';
import { SYMBOL, stringAt } from './layouts';
import { miniDebugInfoOf } from './mini-debug-info';
import { dynamicRelocations } from './relocations';

/** No tag gives the size of a version table; real ones are a few kilobytes. */
const MAX_TABLE_SIZE = 1 << 16;

/** The offsets of a list's records, each of which holds at `linkAt` the distance to the next. */
function* chain(table: Buffer, first: number, linkAt: number): Generator<number> {
  for (let at = first, step = table.length; step !== 0; at += step) {
    yield at;
    step = table.readUInt32LE(at + linkAt);
  }
}

/** The names of the versions that a file defines or needs, by the index that its symbols carry. */
function versionNames(dynamic: DynamicSection): Map<number, string> {
  const names = new Map<number, string>();
  const definitions = dynamic.bytes(Tag.VersionDefinitions, MAX_TABLE_SIZE);
  for (const at of chain(definitions, 0, 16)) {
    const nameAt = definitions.readUInt32LE(at + definitions.readUInt32LE(at + 12));
    names.set(definitions.readUInt16LE(at + 4), stringAt(dynamic.strings, nameAt));
  }
  const needs = dynamic.bytes(Tag.VersionNeeds, MAX_TABLE_SIZE);
  for (const library of chain(needs, 0, 12)) {
    for (const at of chain(needs, library + needs.readUInt32LE(library + 8), 12)) {
      names.set(needs.readUInt16LE(at + 6), stringAt(dynamic.strings, needs.readUInt32LE(at + 8)));
    }
  }
  // These two stand for "local" and "no version".
  names.delete(0);
  names.delete(1);
  return names;
}

/** A `label` has no type, as in assembly; `other` names a section or a source file. */
export type SymbolKind = 'function' | 'ifunc' | 'data' | 'tls' | 'label' | 'other';

export interface ElfSymbol {
  /** Without its version. */
  readonly name: string;
  readonly version?: string;
  /** It is `name@version`, and not the default `name@@version`. */
  readonly hiddenVersion: boolean;
  /** In a relocatable file, an offset in `section`. */
  readonly address: bigint;
  readonly size: bigint;
  readonly kind: SymbolKind;
  readonly definition: 'section' | 'absolute' | 'imported';
  readonly section: number;
  readonly global: boolean;
  /** Another module may use it, or take its place. */
  readonly exported: boolean;
}

const KINDS: Readonly<Record<number, SymbolKind>> = {
  0: 'label',
  1: 'data',
  2: 'function',
  5: 'data',
  6: 'tls',
  10: 'ifunc',
};
const ABSOLUTE_SECTION = 0xfff1;
const HIDDEN_VERSION = 0x8000;

type Versioned = Pick<ElfSymbol, 'name' | 'version' | 'hiddenVersion'>;

/** Reads `name`, `name@version` and `name@@version`. */
export function splitVersion(text: string): Versioned {
  const at = text.indexOf('@', 1);
  if (at < 0) return { name: text, hiddenVersion: false };
  const hiddenVersion = text[at + 1] !== '@';
  return { name: text.slice(0, at), version: text.slice(at + (hiddenVersion ? 1 : 2)), hiddenVersion };
}

function symbolOf(raw: ReturnType<typeof SYMBOL.parse>[number], named: Versioned, dynamic: boolean): ElfSymbol {
  const global = raw.info >> 4 !== 0;
  return {
    name: named.name,
    version: named.version,
    hiddenVersion: named.hiddenVersion,
    address: raw.address,
    size: raw.size,
    kind: KINDS[raw.info & 0xf] ?? 'other',
    definition: raw.section === 0 ? 'imported' : raw.section === ABSOLUTE_SECTION ? 'absolute' : 'section',
    section: raw.section,
    global,
    exported: dynamic && global && (raw.other & 3) === 0,
  };
}

/** Every entry of a symbol table, so that a relocation's index finds its symbol. */
export function symbolTable(file: ElfFile, section: Section): ElfSymbol[] {
  const stringSection = file.sections.at(section.link);
  if (!stringSection) throw file.corrupt('its symbols have no names');
  const strings = file.contents(stringSection);
  return SYMBOL.parse(file.contents(section), file.wordBits).map((raw) =>
    symbolOf(raw, splitVersion(stringAt(strings, raw.nameAt)), false),
  );
}

/** The last chain of a GNU hash table ends at the last symbol. */
function countByGnuHash(file: ElfFile, table: bigint): number {
  const header = file.bytesAt(table, 16);
  const [bucketCount, firstHashed, filterWords] = [0, 4, 8].map((at) => header.readUInt32LE(at));
  const bucketsAt = table + BigInt(16 + (filterWords * file.wordBits) / 8);
  const buckets = file.bytesAt(bucketsAt, bucketCount * 4);
  let last = 0;
  for (let index = 0; index < bucketCount; index++) last = Math.max(last, buckets.readUInt32LE(index * 4));
  if (last < firstHashed) {
    // Nothing is exported, and the table then says nothing of the imports.
    return dynamicRelocations(file).reduce((count, { symbol }) => Math.max(count, symbol + 1), firstHashed);
  }
  while ((file.bytesAt(bucketsAt + BigInt((bucketCount + last - firstHashed) * 4), 4).readUInt32LE() & 1) === 0) last++;
  return last + 1;
}

function dynamicSymbolCount(file: ElfFile, dynamic: DynamicSection): number {
  const section = file.sections.find(({ type }) => type === SectionType.DynamicSymbols);
  if (section) return Math.floor(Number(section.size) / SYMBOL.size(file.wordBits));
  if (dynamic.value(Tag.Hash) !== undefined) return dynamic.bytes(Tag.Hash, 8).readUInt32LE(4);
  const gnuHash = dynamic.value(Tag.GnuHash);
  return gnuHash === undefined ? 0 : countByGnuHash(file, gnuHash);
}

/** Every entry of the loader's symbol table, with its version. */
export function dynamicSymbols(file: ElfFile): ElfSymbol[] {
  return file.parsing('dynamic symbols', () => {
    const dynamic = new DynamicSection(file);
    const count = dynamicSymbolCount(file, dynamic);
    const versions = dynamic.bytes(Tag.SymbolVersions, count * 2);
    const names = versionNames(dynamic);
    return SYMBOL.parse(dynamic.bytes(Tag.Symbols, count * SYMBOL.size(file.wordBits)), file.wordBits).map(
      (raw, index) => {
        const word = versions.length > 0 ? versions.readUInt16LE(index * 2) : 0;
        const name = stringAt(dynamic.strings, raw.nameAt);
        const version = names.get(word & ~HIDDEN_VERSION);
        return symbolOf(raw, { name, version, hiddenVersion: word >= HIDDEN_VERSION }, true);
      },
    );
  });
}

function isNamed(symbol: ElfSymbol): boolean {
  return symbol.name !== '' && symbol.kind !== 'other';
}

function namedInTable(file: ElfFile | undefined): ElfSymbol[] | undefined {
  const section = file?.sections.find(({ type }) => type === SectionType.Symbols);
  return file && section && symbolTable(file, section).filter(isNamed);
}

const unreadMiniDebugInfo = new WeakMap<ElfFile, string>();

/** The named symbols of the table that `strip` removes, or those that MiniDebugInfo has kept of it. */
export function staticSymbols(file: ElfFile): ElfSymbol[] {
  const own = namedInTable(file);
  if (own) return own;
  try {
    return namedInTable(miniDebugInfoOf(file)) ?? [];
  } catch (error) {
    // The file's other symbols are still good.
    if (!(error instanceof UserError)) throw error;
    unreadMiniDebugInfo.set(file, error.message);
    return [];
  }
}

/** Why `staticSymbols` has given none of the file's MiniDebugInfo. */
export function miniDebugInfoProblem(file: ElfFile): string | undefined {
  return unreadMiniDebugInfo.get(file);
}

/** The named symbols of both tables, the loader's first. A symbol that is in both comes twice. */
export function readSymbols(file: ElfFile): ElfSymbol[] {
  const own = staticSymbols(file);
  return dynamicSymbols(file)
    .filter(isNamed)
    .concat(own.length > 0 ? own : goSymbols(file));
}
