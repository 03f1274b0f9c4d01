// Which symbol a name in a USDT note means. The note has only the text that the compiler wrote for one source file.
import path from 'node:path';
import { remembered } from '../../../support/base/collections';
import { orUnavailable } from '../../../binary/dwarf/evaluate';
import { Unavailable } from '../../../binary/dwarf/term';
import { SectionType, withElf } from '../../../binary/elf/file';
import { ElfSymbol, symbolTable } from '../../../binary/elf/symbols';
import { Fetch } from '../../../model/program/binding';
import { displacementsIn } from '../../../arch/x86/operands';
import { BindError } from '../problem';
import { globalsAt, localsAt } from '../source/locate';
import { sourcePlaceAt } from '../source/places';
import { userVariables } from '../source/user';
import { valueKey } from '../uses';
import { addressOfSymbol } from './address';
import { UserModule } from './module';
import { distanceInProgram } from './thread-local';
import { unknownSymbol } from './unknown-symbol';

/** Each narrows the symbols of one name to those that the code at an address may mean. */
type Evidence = (module: UserModule, candidates: readonly ElfSymbol[], address: bigint) => ElfSymbol[];

/** clang's label for a library's own definition of a global, with -fno-semantic-interposition. */
const LOCAL_ALIAS = /^\.L(.+)\$local$/;

const isFileName = ({ kind, definition }: ElfSymbol): boolean => kind === 'other' && definition === 'absolute';

interface ObjectFile {
  readonly source: string;
  readonly locals: readonly ElfSymbol[];
}

const knownFiles = new WeakMap<UserModule, ObjectFile[]>();

/** A symbol table lists each object file's local symbols after its name. */
function readObjectFiles({ file, debugFile: { path: debugPath } }: UserModule): ObjectFile[] {
  const read = (elf: typeof file): ElfSymbol[] | undefined => {
    const section = elf.sections.find(({ type }) => type === SectionType.Symbols);
    return section && symbolTable(elf, section);
  };
  const symbols = read(file) ?? (debugPath === undefined ? [] : (withElf(debugPath, read) ?? []));
  const files: ObjectFile[] = [];
  let current: ElfSymbol[] = [];
  for (const symbol of symbols.filter(({ global }) => !global)) {
    if (!isFileName(symbol)) current.push(symbol);
    // GNU ld lists the globals that it has made local under an empty name.
    else if (symbol.name === '') current = [];
    else files.push({ source: path.basename(symbol.name), locals: (current = []) });
  }
  // gold appends those to the last file's.
  return file.section('.note.gnu.gold-version') ? files.slice(0, -1) : files;
}

const isSame = (a: ElfSymbol, b: ElfSymbol): boolean => a.name === b.name && a.address === b.address;

/** A static function is listed with the other statics of its file. Only debug information names a global one's. */
function objectFileAt(module: UserModule, address: bigint): ObjectFile | undefined {
  const start = module.code.extentAt(address)?.start;
  const files = remembered(knownFiles, module, () => readObjectFiles(module));
  const listing = files.find(({ locals }) => locals.some((each) => each.kind === 'function' && each.address === start));
  const info = listing ? undefined : module.source.ifAtHand();
  const place = info && sourcePlaceAt(info, address);
  const unit = place && info.unitOf(place.instance.die).die.name;
  const named = unit === undefined ? [] : files.filter(({ source }) => source === path.basename(unit));
  return listing ?? (named.length === 1 ? named[0] : undefined);
}

const bySymbolTable: Evidence = (module, candidates, address) => {
  const own = objectFileAt(module, address);
  if (!own) return [];
  const statics = candidates.filter((candidate) => own.locals.some((each) => isSame(each, candidate)));
  return statics.length > 0 ? statics : candidates.filter(({ global }) => global);
};

/** One file knows only one thing by a name, so the one that the function's instructions use is it. */
const byInstructions: Evidence = (module, candidates, address) => {
  const { file } = module;
  const extent = module.code.extentAt(address);
  if (!extent) return [];
  const used = displacementsIn(file.bytesAt(extent.start, extent.end - extent.start), extent.start, file.wordBits);
  const table = file.wordBits === 32 ? module.symbols.exactly('_GLOBAL_OFFSET_TABLE_').at(0)?.address : undefined;
  return candidates.filter(({ kind, address: start, size }) => {
    const reaches = (origin: string, first: bigint): boolean =>
      used.some(({ from, value }) => from === origin && value >= first && value < first + size);
    if (kind === 'tls') return !module.dynamic().isLibrary && reaches('thread', distanceInProgram(module, start));
    return reaches('zero', start) || (table !== undefined && reaches('register', start - table));
  });
};

const byDebugInformation: Evidence = (module, candidates, address) => {
  const info = module.source.ifAtHand();
  const place = info && sourcePlaceAt(info, address);
  if (!info || !place) return [];
  const binder = userVariables(module);
  const textOf = (fetch: Fetch): string => fetch.map(valueKey).join();
  const visible = [...localsAt(info, place), ...globalsAt(info, place)]
    // A compiler decorates the name of a function's static, and of anything in C++.
    .filter(({ name }) => name !== undefined && candidates[0].name.includes(name))
    .map((die) => orUnavailable(() => binder.variable(die, address, place.instance).storage))
    .flatMap((storage) => (storage instanceof Unavailable || storage.kind !== 'memory' ? [] : textOf(storage.address)));
  return candidates.filter((each) =>
    visible.includes(textOf(addressOfSymbol(each, { module, warn: () => undefined }))),
  );
};

/** Throws a BindError unless the name can mean only one thing in the file whose code is at the address. */
export function symbolInNote(module: UserModule, name: string, address: bigint): ElfSymbol {
  const { symbols, file } = module;
  const aliased = LOCAL_ALIAS.exec(name)?.[1];
  const own = aliased === undefined ? undefined : symbols.exactly(aliased).find(({ global }) => global);
  if (own) return own;
  const candidates = [...symbols.exactly(name), ...symbols.imports.filter((each) => each.name === name).slice(0, 1)];
  // The assembler keeps some labels and drops others, so even the only one of its name may be another file's.
  const isLabel = name.startsWith('.L');
  if (candidates.length === 1 && !isLabel) return candidates[0];
  const defined = candidates.filter(({ definition }) => definition !== 'imported');
  // The linker merges equal constants, so instructions may use another file's label.
  const sources = isLabel ? [bySymbolTable] : [bySymbolTable, byDebugInformation, byInstructions];
  for (const evidence of defined.length > 0 ? sources : []) {
    const found = evidence(module, defined, address);
    if (found.length === 1) return found[0];
  }
  if (isLabel) {
    throw new BindError(
      `this USDT argument is a constant at the assembler's label ${name}, which ${file.path} does not keep for its file`,
      'build with -DSTAP_SDT_ARG_CONSTRAINT=nr, or keep the labels with -g -Wa,-L -Wl,--discard-none',
    );
  }
  if (candidates.length === 0) throw unknownSymbol(module, name);
  throw new BindError(
    `this USDT argument is "${name}", which names ${candidates.length} things, and nothing shows which its file means`,
    'build that file with -g',
  );
}
