// The address of a thread-local variable in the thread that hits a probe. See docs/internals/thread-local.md.
import { remembered } from '../../../support/base/collections';
import { Term, Unavailable, compile, offset } from '../../../binary/dwarf/term';
import { ElfSegment, SegmentType } from '../../../binary/elf/file';
import { wordAt } from '../../../binary/elf/layouts';
import { THREAD_LOCAL_RELOCATIONS, dynamicRelocations } from '../../../binary/elf/relocations';
import { ElfSymbol, dynamicSymbols } from '../../../binary/elf/symbols';
import { Fetch } from '../../../model/program/binding';
import { Address } from '../../../model/program/location';
import { op } from '../fetch';
import { BindError } from '../problem';
import { UserModule } from './module';
import { ThreadBlocks } from './thread-blocks';

/** The linkers' name for the start of a module's thread-local block. */
export const THREAD_BLOCK = '_TLS_MODULE_BASE_';

/** The cheapest to follow comes first. */
const SLOT_KINDS = ['distance', 'descriptor', 'module'] as const;

/** A place in the global offset table through which the module's own code finds a thread-local variable. */
interface Slot {
  readonly kind: (typeof SLOT_KINDS)[number];
  readonly address: bigint;
  /** Absent if it leads to the module's own block, whatever other modules define. */
  readonly symbol?: ElfSymbol;
  /** The offset, in the block, of what it leads to; for an import, in the variable. */
  readonly leadsTo: bigint;
}

const knownSlots = new WeakMap<UserModule, Slot[]>();
const origins = new WeakMap<Fetch, { module: UserModule; at: bigint }>();

function readSlots({ file }: UserModule): Slot[] {
  const { wordBits } = file;
  const word = BigInt(wordBits / 8);
  const [symbols, relocations] = [dynamicSymbols(file), dynamicRelocations(file)];
  const stored = (address: bigint): bigint =>
    file.parsing('offset table', () => wordAt(file.bytesAt(address, word), 0, wordBits));
  return SLOT_KINDS.flatMap((kind) =>
    relocations
      .filter(({ type }) => type === THREAD_LOCAL_RELOCATIONS[wordBits][kind])
      .map(({ offset: address, symbol: index, addend }): Slot => {
        const named = index === 0 ? undefined : symbols.at(index);
        const symbol = named?.exported || named?.definition === 'imported' ? named : undefined;
        if (kind === 'module') return { kind, address, symbol, leadsTo: symbol?.address ?? 0n };
        const added = addend ?? stored(kind === 'descriptor' ? address + word : address);
        return { kind, address, symbol, leadsTo: (named?.address ?? 0n) + added };
      }),
  );
}

function slotsOf(module: UserModule): Slot[] {
  return remembered(knownSlots, module, () => readSlots(module));
}

function compiled(module: UserModule, term: Term): Fetch {
  return compile(term, module.file.wordBits, (address) => [op('PushAddress', address)]);
}

function throughSlot(module: UserModule, { kind, address, symbol, leadsTo }: Slot, wanted: bigint): Term {
  const blocks = new ThreadBlocks(module);
  if (kind === 'module') return offset(blocks.byModule(address, symbol ? 'variable' : 'block'), wanted - leadsTo);
  return offset(kind === 'distance' ? blocks.byDistance(address) : blocks.byDescriptor(address), wanted - leadsTo);
}

function imageOf({ file }: UserModule): ElfSegment | undefined {
  return file.segments.find(({ type }) => type === SegmentType.ThreadLocal);
}

/** How far an offset in a program's own block is from the thread pointer. The block ends there, but for padding. */
export function distanceInProgram(module: UserModule, at: bigint): bigint {
  const segment = imageOf(module);
  if (!segment) throw new BindError(`${module.file.path} has no thread-local variables`);
  const { address, memorySize, alignment } = segment;
  const padding = alignment > 1n ? -(address + memorySize) & (alignment - 1n) : 0n;
  return at - memorySize - padding;
}

export function threadPointer(module: UserModule): Fetch {
  return compiled(module, new ThreadBlocks(module).threadPointer());
}

function inLibrary(module: UserModule, at: bigint, name: string): Term {
  const defined = slotsOf(module).filter(({ symbol }) => symbol?.definition !== 'imported');
  // Another module may define an exported variable too, and then the variable's own slot leads to the copy in use.
  const slot =
    defined.find(({ symbol }) => symbol && at >= symbol.address && at < symbol.address + symbol.size) ??
    defined.find(({ symbol }) => !symbol);
  if (slot) return throughSlot(module, slot, at);
  const neighbour = defined.find(({ kind }) => kind === 'module');
  if (neighbour) return offset(new ThreadBlocks(module).byModule(neighbour.address, 'ownBlock'), at);
  throw new BindError(
    `"${name}" is thread-local, and no code of ${module.file.path} uses it, so that library cannot tell where it is`,
    'read it in a probe of a module that uses it',
  );
}

/** The code for the address of what lies at this offset in the module's block. `name` is for an error. */
export function threadLocalAddress(module: UserModule, at: bigint, name = `${THREAD_BLOCK}+${at}`): Fetch {
  const term = module.dynamic().isLibrary
    ? inLibrary(module, at, name)
    : offset(new ThreadBlocks(module).threadPointer(), distanceInProgram(module, at));
  const fetch = compiled(module, term);
  origins.set(fetch, { module, at });
  return fetch;
}

function symbolsAt({ symbols }: UserModule, at: bigint): ElfSymbol[] {
  return symbols.all.filter(({ kind, address, size }) => kind === 'tls' && address === at && size > 0n);
}

/** The offset in the block that debug information means. Throws Unavailable. */
function describedOffset(module: UserModule, described: bigint, name: string): bigint {
  const { address = 0n, memorySize = 0n } = imageOf(module) ?? {};
  // With -gsplit-dwarf, gcc gives an address in the block's image in place of the offset.
  const possible = [...new Set([described, described - address])].filter((at) => at >= 0n && at < memorySize);
  // A linker writes 0 for a variable that it drops, which is also the offset of the first one that it keeps.
  if (possible.length === 1 && described !== 0n) return possible[0];
  const found =
    possible.find((at) => symbolsAt(module, at).some((symbol) => symbol.name.includes(name))) ??
    possible.find((at) => at === 0n && symbolsAt(module, at).length === 0);
  if (found !== undefined) return found;
  throw new Unavailable(possible.length > 1 ? 'is thread-local, and has no symbol' : 'was left out by the linker');
}

/** As `threadLocalAddress`, for a variable that debug information describes. Throws Unavailable. */
export function describedThreadLocal(module: UserModule, described: bigint, name = ''): Fetch {
  const at = describedOffset(module, described, name);
  try {
    return threadLocalAddress(module, at, name);
  } catch (error) {
    if (!(error instanceof BindError)) throw error;
    throw new Unavailable('is thread-local, and no code of its library uses it, so it cannot be found');
  }
}

export function importedThreadLocal(module: UserModule, name: string): Fetch {
  const slot = slotsOf(module).find(({ symbol }) => symbol?.name === name);
  if (slot) return compiled(module, throughSlot(module, slot, 0n));
  throw new BindError(
    `${module.file.path} imports the thread-local "${name}", but does not use it`,
    'push it in a probe of the library that defines it',
  );
}

/** For code from `threadLocalAddress`, the operand of `push` that gives the same, even if the variable has no symbol. */
export function threadLocalSymbol(fetch: Fetch): Required<Address> | undefined {
  const origin = origins.get(fetch);
  if (!origin) return undefined;
  const { module, at } = origin;
  const unique = symbolsAt(module, at).find(({ name }) => module.symbols.named(name).length === 1);
  return unique ? { symbol: unique.name, offset: 0n } : { symbol: THREAD_BLOCK, offset: at };
}
