// The kernel's data: `push symbol`, and watchpoints.
import { hex } from '../../../support/base/words';
import { Address, WatchAccess, LocationOf } from '../../../model/program/location';
import { WATCH_LENGTHS } from '../../../model/program/operands';
import { Probe } from '../../../model/program/program';
import { BindError } from '../problem';
import { invalidRange, rangeRefusal } from '../watchpoints';
import { FoundPlace, NO_BYTES, noValues } from './found';
import { unknownSymbol } from './functions';
import { KernelImage, isKernelAddress } from './image';
import { instructionAtAddress } from './instruction';
import { loadedModuleSymbols } from './running';
import { KernelSymbol } from './symbols';

/** The one symbol of this name. */
export function symbolNamed(image: KernelImage, name: string): KernelSymbol {
  let named: KernelSymbol[] = image.symbols.named(name);
  if (named.length === 0 && image.isRunning) named = loadedModuleSymbols().filter((symbol) => symbol.name === name);
  if (named.length === 1) return named[0];
  if (named.length > 1) {
    throw new BindError(
      `${image.title} has ${named.length} symbols named "${name}"`,
      'write the address of the one you mean',
    );
  }
  if (image.isRunning && image.symbols.addressOf('jiffies') === undefined) {
    throw new BindError(
      `${image.title} has no symbol "${name}", and lists no data at all (CONFIG_KALLSYMS_ALL)`,
      'pass --sym with its System.map',
    );
  }
  throw unknownSymbol(image, name);
}

export function addressIn(image: KernelImage, { symbol, offset }: Address): bigint {
  return BigInt.asUintN(64, (symbol === undefined ? 0n : symbolNamed(image, symbol).address) + offset);
}

export function watchpointAt(
  image: KernelImage,
  probe: Probe,
  access: WatchAccess,
  address: bigint,
  length: bigint,
): FoundPlace {
  const name = probe.locationText;
  const refusal =
    rangeRefusal({ address, length: Number(length), access }) ??
    (access === 'io' || isKernelAddress(address)
      ? undefined
      : invalidRange(`${hex(address)} is no kernel address; it may be a per-CPU offset`)) ??
    (access === 'x' ? instructionAtAddress(image, probe, { name, address }).refusal : undefined);
  const place = { name, address, value: noValues('a watchpoint') };
  if (refusal) return { ...place, refusal, sites: [] };
  return { ...place, length: Number(length), sites: [{ role: 'hit', address, bytes: NO_BYTES }] };
}

function sizeAt(image: KernelImage, { symbol, offset }: Address, text: string): bigint {
  const named = symbol === undefined || offset !== 0n ? undefined : symbolNamed(image, symbol);
  const extent = named && image.symbols.extentOf(named);
  // For a symbol with no size, the distance to the next one is trusted only if a debug register can watch that much.
  if (extent !== undefined && (named?.size || WATCH_LENGTHS.includes(Number(extent)))) return extent;
  throw new BindError(`the size of what is at ${text} is not known`, `write a range, such as ${text}:${text}+7`);
}

export function findWatchpoint(
  image: KernelImage,
  probe: Probe,
  { access, first, last }: LocationOf<'watchpoint'>,
): FoundPlace[] {
  const address = addressIn(image, first);
  const end = last && addressIn(image, last);
  if (image.hidden !== undefined) {
    if (first.symbol === undefined) throw new BindError(image.hidden);
    return [];
  }
  const length =
    end !== undefined ? end - address + 1n : access === 'x' ? 1n : sizeAt(image, first, probe.locationText);
  return [watchpointAt(image, probe, access, address, length)];
}
