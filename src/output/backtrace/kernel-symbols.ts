// What a script learns of a kernel address outside eBPF: the answers of `str ksymbol`. A probe in the kernel gets its
// names from `%pS`, so these follow the kernel's rules: of several names for an address, the first that it lists.
import { lazy } from '../../support/base/collections';
import { hex } from '../../support/base/words';
import { SourceLine } from '../../binary/dwarf/unit';
import { NoSymbol, SymbolAnswer, SymbolPart, extentOf } from '../../model/plan/symbols';
import { KernelImage } from '../../link/resolve/kernel/image';
import { loadedModule } from '../../link/resolve/kernel/loaded-module';
import { visibleKernel } from '../../link/resolve/kernel/running';
import { KernelSymbol, KernelSymbols } from '../../link/resolve/kernel/symbols';
import { KernelDebug } from '../../link/resolve/source/kernel-debug';
import { lineIn } from './build';
import { BoundedCache } from './cache';
import { loadedModules } from './kernel-frames';
import { ifReadable } from './untrusted';

/** The kernel and its modules lie in the top 2 GiB. */
const LOWEST_ADDRESS = 0xffffffff80000000n;

interface KernelName {
  /** Empty for the kernel itself. */
  readonly module: string;
  readonly symbol: string;
  readonly offset: bigint;
  readonly size: bigint;
}

/** Undefined if its addresses are hidden from us. The first call takes some tenths of a second. */
export const namedKernel = lazy(() => ifReadable(visibleKernel));

/** By a module's name and address. */
const moduleImages = new BoundedCache<string, KernelImage>(64);

function firstAtOrBelow(symbols: KernelSymbols, address: bigint): KernelSymbol | undefined {
  let first: KernelSymbol | undefined;
  for (const symbol of symbols.downFrom(address)) {
    if (first && symbol.address !== first.address) break;
    first = symbol;
  }
  return first;
}

function moduleAt(address: bigint): ReturnType<typeof loadedModules>[number] | undefined {
  return loadedModules().find(({ start, end }) => address >= start && address < end);
}

export function kernelNameAt(address: bigint): KernelName | undefined {
  const core = address >= LOWEST_ADDRESS ? namedKernel()?.symbols : undefined;
  if (!core) return undefined;
  // Without CONFIG_KALLSYMS_ALL only code is listed.
  const coreEnd = core.addressOf('_end') ?? core.addressOf('_einittext') ?? 0n;
  const loaded = address < coreEnd ? { module: '', symbols: core, end: coreEnd, listed: undefined } : moduleAt(address);
  const found = loaded && firstAtOrBelow(loaded.symbols, address);
  if (!loaded || !found || found.address < LOWEST_ADDRESS) return undefined;
  const { name } = loaded.listed?.find((each) => each.address === found.address) ?? found;
  const size = loaded.symbols.extentOf(found) ?? loaded.end - found.address;
  return { module: loaded.module, symbol: name, offset: address - found.address, size };
}

/** It needs the debug file of the kernel or the module. */
export function kernelLineAt(address: bigint): SourceLine | undefined {
  if (!kernelNameAt(address)) return undefined;
  const loaded = moduleAt(address);
  return ifReadable(() => {
    const image = loaded
      ? moduleImages.get(`${loaded.module} ${loaded.start}`, () => loadedModule(loaded.module))
      : namedKernel();
    const debug = image && KernelDebug.of(image);
    const info = debug?.source.ifAtHand();
    const linked = info && debug?.fromImage(address);
    return info && linked !== undefined ? lineIn(info, linked) : undefined;
  });
}

export function kernelAnswer(address: bigint, part: number): SymbolAnswer {
  if (address >= LOWEST_ADDRESS && !namedKernel()) return { text: '', extent: NoSymbol.Unread };
  if (part === SymbolPart.Line) {
    const source = kernelLineAt(address);
    if (!source) return { text: '', extent: NoSymbol.Absent };
    return { text: Buffer.from(source.file).toString('latin1'), extent: extentOf(0n, BigInt(source.line)) };
  }
  const name = kernelNameAt(address);
  if (!name) return { text: hex(address), extent: 0n };
  return {
    text: `${name.symbol}+${hex(name.offset)}/${hex(name.size)}${name.module && ` [${name.module}]`}`,
    extent: 0n,
  };
}
