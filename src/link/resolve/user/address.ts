// `push symbol`: the address that the process really uses.
import { hex } from '../../../support/base/words';
import { SegmentFlag } from '../../../binary/elf/file';
import { ElfSymbol, splitVersion } from '../../../binary/elf/symbols';
import { Fetch } from '../../../model/program/binding';
import { Address } from '../../../model/program/location';
import { loadMemory, op, plus } from '../fetch';
import { BindError, listed } from '../problem';
import { FindContext } from './finder';
import { explainIfunc } from './ifunc';
import { UserModule } from './module';
import { THREAD_BLOCK, importedThreadLocal, threadLocalAddress } from './thread-local';
import { unknownSymbol } from './unknown-symbol';

/** The one thing that the module defines under this name. A global wins over statics, as it does in C. */
function uniqueSymbol(module: UserModule, text: string): ElfSymbol {
  const named = module.symbols.named(text);
  const globals = named.filter(({ global }) => global);
  const symbols = globals.length > 0 ? globals : named;
  if (symbols.length === 0) throw unknownSymbol(module, text);
  if (symbols.length > 1) {
    const choices = symbols.map(({ name, address }) => (name === text ? hex(address) : name));
    throw new BindError(
      `"${text}" names ${symbols.length} different things: ${listed(choices)}`,
      'name one that is unique',
    );
  }
  return symbols[0];
}

/** As `uniqueSymbol`, for a use that needs one address for the whole process. */
export function definedSymbol(module: UserModule, text: string): ElfSymbol {
  const symbol = uniqueSymbol(module, text);
  if (symbol.kind !== 'tls') return symbol;
  throw new BindError(
    `"${text}" is thread-local, so each thread has it at another address`,
    `to watch one thread's, give "push ${text}" to "arm"`,
  );
}

function throughSlot(module: UserModule, slot: bigint): Fetch {
  return [op('PushAddress', slot), loadMemory(module.file.wordBits / 8)];
}

/** Whether a program that uses this library's variable may get its own copy, which the library then uses too. */
export function mayBeCopied(module: UserModule, address: bigint): boolean {
  return (
    module.dynamic().isLibrary && module.symbols.at(address).some(({ exported, kind }) => exported && kind === 'data')
  );
}

/** The run-time address of the variable that starts at this link-time address. */
export function dataAddress(module: UserModule, address: bigint): Fetch {
  const slot = mayBeCopied(module, address) ? module.offsetTable().defined.get(address) : undefined;
  return slot === undefined ? [op('PushAddress', address)] : throughSlot(module, slot);
}

function importedAddress(module: UserModule, { name, address, kind }: ElfSymbol): Fetch {
  if (kind === 'tls') return importedThreadLocal(module, name);
  // A program that is not position-independent takes its own stub for the function's address.
  if (address !== 0n) return [op('PushAddress', address)];
  const { imported, called } = module.offsetTable();
  const slot = imported.get(name) ?? (module.dynamic().bindsNow ? called.get(name) : undefined);
  if (slot !== undefined) return throughSlot(module, slot);
  throw new BindError(
    `${module.file.path} imports "${name}", but does not hold its address before the first call`,
    'push it in a probe of the library that defines it',
  );
}

function symbolAddress(text: string, context: Pick<FindContext, 'module' | 'warn'>): Fetch {
  const { module } = context;
  const { name } = splitVersion(text);
  const imported = module.symbols.named(text).length === 0 && module.symbols.imports.find((each) => each.name === name);
  return addressOfSymbol(imported || uniqueSymbol(module, text), context, text);
}

/** `text` is the name as the user wrote it. */
export function addressOfSymbol(
  symbol: ElfSymbol,
  { module, warn }: Pick<FindContext, 'module' | 'warn'>,
  text = symbol.name,
): Fetch {
  if (symbol.definition === 'imported') return importedAddress(module, symbol);
  const { address } = symbol;
  if (symbol.kind === 'tls') return threadLocalAddress(module, address, text);
  if (symbol.definition === 'absolute') return [op('Push', address)];
  if (symbol.kind === 'ifunc') {
    const slot = module.offsetTable().defined.get(address) ?? module.offsetTable().chosen.get(address);
    if (slot === undefined) throw explainIfunc(module, symbol);
    return throughSlot(module, slot);
  }
  const isWritable = ((module.file.segmentAt(address)?.flags ?? 0) & SegmentFlag.Write) !== 0;
  if (isWritable && mayBeCopied(module, address) && !module.offsetTable().defined.has(address)) {
    warn(
      `this is the library's own "${text}"; a program that refers to it may have a copy, of which the library has no address`,
      'for that copy, probe the program',
    );
  }
  return dataAddress(module, address);
}

export function addressFetch(
  { symbol, offset }: Required<Address>,
  context: Pick<FindContext, 'module' | 'warn'>,
): Fetch {
  if (symbol === THREAD_BLOCK) return threadLocalAddress(context.module, offset);
  const fetch = symbolAddress(symbol, context);
  return fetch.length === 1 ? [op(fetch[0].op, fetch[0].operand + offset)] : [...fetch, ...plus(offset)];
}
