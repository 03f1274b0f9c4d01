// Binds a program for the kernel. All that is named is checked, but only what is tied to one build is kept: the rest is
// looked up again by name where the program is applied.
import { lazy } from '../../../support/base/collections';
import { BoundPlace, Fetch } from '../../../model/program/binding';
import { Diagnostics } from '../../../model/program/diagnostic';
import { Location, hasAddress, isEvent } from '../../../model/program/location';
import { Program } from '../../../model/program/program';
import { tracefsObstacle } from '../../../support/system/tracefs';
import { op } from '../fetch';
import { BindOptions, BindResult, emptyBinding, bindResult } from '../interface';
import { symbolFetches } from '../uses';
import { addressIn } from './data';
import { findPlaces } from './dispatch';
import { checkPlaces, Finder, findAll } from './found';
import { plainAddress } from './functions';
import { BASE_SYMBOL, KernelImage, baseOf, movesWithKernel } from './image';
import { runningKernel } from './running';
import { kernelOfSymbolFile, layoutHash } from './symbol-file';

function isTiedToBuild(location: Location, hasSymbolFile: boolean): boolean {
  if (!hasAddress(location)) return false;
  const address = location.kind === 'watchpoint' ? location.first : plainAddress(location);
  return hasSymbolFile || address?.symbol === undefined;
}

/** In a Binding for the kernel, `PushAddress` counts from BASE_SYMBOL. */
function fromBase(fetch: Fetch, { symbols }: KernelImage): Fetch {
  return fetch.map((each) => {
    if (each.op !== 'PushAddress') return each;
    const address = BigInt.asUintN(64, each.operand);
    return movesWithKernel(symbols, address) ? op('PushAddress', address - baseOf(symbols)) : op('Push', address);
  });
}

/** The place as a symbol and an offset, which survive KASLR. What KASLR does not move keeps its address. */
function anchored(place: BoundPlace, image: KernelImage): BoundPlace {
  const { symbols } = image;
  const func = place.symbol === undefined || place.refusal ? undefined : symbols.anchorFor(place.address);
  const base = movesWithKernel(symbols, place.address) ? { name: BASE_SYMBOL, address: baseOf(symbols) } : undefined;
  const anchor = base && (func ?? base);
  const address = place.address - (anchor?.address ?? 0n);
  return {
    ...place,
    symbol: anchor?.name,
    address,
    sites: place.sites.map((site) => ({ ...site, address })),
    values: place.values.map((value) => ({
      ...value,
      fetch: fromBase(value.fetch, image),
      ...(value.atEntry && { atEntry: fromBase(value.atEntry, image) }),
    })),
  };
}

export function bindKernel(program: Program, options: BindOptions): BindResult {
  const { symbolFile, verifyOpcodes } = options;
  const diagnostics = new Diagnostics();
  const unbound = emptyBinding(program, 'kernel', verifyOpcodes);
  const hasSymbolFile = symbolFile !== undefined;
  const image = lazy(() => (hasSymbolFile ? kernelOfSymbolFile(symbolFile) : runningKernel()));
  if (hasSymbolFile && !diagnostics.attempt(image, program.module.at)) return bindResult(unbound, diagnostics);

  const canCheckEvents = lazy(() => !hasSymbolFile && tracefsObstacle() === undefined);
  const find: Finder = (probe, _, search) =>
    isEvent(probe.location) && !canCheckEvents() ? [] : findPlaces(probe, image, search);
  const found = findAll(program, find, { ...options, probes: [...program.probes.keys()], diagnostics });
  diagnostics.add(checkPlaces(program, found, verifyOpcodes));
  const places = [...found]
    .flatMap(([probe, bound]) => (isTiedToBuild(program.probes[probe].location, hasSymbolFile) ? bound : []))
    .map((place) => anchored(place, image()));
  const symbols = symbolFetches(program, diagnostics, (symbol) => {
    const address = addressIn(image(), symbol);
    return hasSymbolFile ? fromBase([op('PushAddress', address)], image()) : [];
  });
  const isTied = places.length > 0 || symbols.some((fetch) => fetch.length > 0);
  const buildId = isTied ? image().buildId || layoutHash(image().symbols) : '';
  return bindResult({ ...unbound, buildId, places, symbols }, diagnostics);
}
