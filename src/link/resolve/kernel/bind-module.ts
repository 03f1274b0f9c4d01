// Binds a program for a kernel module. The module may be absent where it is applied, so the binding keeps everything.
import { UserError } from '../../../support/base/errors';
import { isGlob } from '../../../support/base/glob';
import { BoundPlace, Fetch } from '../../../model/program/binding';
import { Diagnostics } from '../../../model/program/diagnostic';
import { Address, isEvent } from '../../../model/program/location';
import { Probe, Program } from '../../../model/program/program';
import { isClock } from '../clock';
import { BindOptions, BindResult, LocatedModule, emptyBinding, bindResult } from '../interface';
import { BindError } from '../problem';
import { symbolFetches } from '../uses';
import { addressIn } from './data';
import { findPlaces } from './dispatch';
import { checkPlaces, Finder, FoundPlace, Search, findAll } from './found';
import { plainAddress, unknownSymbol } from './functions';
import { KernelImage } from './image';
import { instructionAt } from './instruction';
import { localModule } from './locate';
import { ModuleFile } from './module-file';
import { ModuleImage, moduleAddress } from './module-image';
import { symbolUsers } from './module-symbols';
import { runningKernel } from './running';
import { KernelSymbols } from './symbols';

const NAME_THE_FILE = "give the path of its .ko as the program's name";

function absence(name: string): string {
  return `the module ${name} is neither loaded nor installed`;
}

/** The place of a probe in a module whose code cannot be read. Only a function's entry surely starts an instruction. */
function unseenEntry(name: string, probe: Probe): FoundPlace[] {
  const { symbol, offset } = plainAddress(probe.location) ?? {};
  if (symbol === undefined || isGlob(symbol) || offset !== 0n) {
    throw new BindError(`${absence(name)}, so only a function's entry or return can be probed`, NAME_THE_FILE);
  }
  const func = { name: symbol, address: 0n, isCode: true };
  const image: KernelImage = {
    title: name,
    buildId: '',
    symbols: KernelSymbols.from([func]),
    origin: 0n,
    code: () => undefined,
    types: () => undefined,
  };
  return [instructionAt(image, probe, { name: probe.locationText, func, offset })];
}

function finderFor(name: string, image: ModuleImage | undefined): Finder {
  return (probe, _, search) => {
    const { location, locationText } = probe;
    if (isEvent(location)) throw new BindError(`${locationText} is not in a module`, 'it takes "modtype = kernel"');
    if (location.kind === 'watchpoint') {
      throw new BindError(
        "a watchpoint cannot follow a module's data from one load to the next",
        'use "modtype = kernel", which finds the symbol while the module is loaded',
      );
    }
    if (!image && !isClock(location)) return unseenEntry(name, probe);
    return findPlaces(probe, () => image ?? runningKernel(), search);
  };
}

/** The kernel takes a place as a function of unique name plus an offset; handlers, as an offset in its region. */
function anchored(place: BoundPlace, image: ModuleImage): BoundPlace {
  const region = image.regionOf(place.address);
  if (place.symbol === undefined || region === undefined) return place;
  const address = place.address - region;
  if (place.refusal) return { ...place, address };
  const anchor = image.symbols.anchorFor(place.address);
  if (!anchor || image.regionOf(anchor.address) !== region) {
    const cause = `the kernel cannot tell ${place.name} from another function of that name`;
    return { ...place, address, refusal: { status: 'EXCLUDED REGION', cause }, sites: [], values: [] };
  }
  const sites = place.sites.map((site) => ({ ...site, address: place.address - anchor.address }));
  return { ...place, symbol: anchor.name, address, sites };
}

/** Empty for a symbol of the kernel itself, which is looked up where the program is applied. */
function symbolFetch(symbol: Required<Address>, image: ModuleImage, users: BoundPlace[], all: BoundPlace[]): Fetch {
  const name = symbol.symbol;
  if (image.symbols.named(name).length === 0) {
    if (runningKernel().symbols.named(name).length === 0) throw unknownSymbol(image, name);
    return [];
  }
  const regions = new Set(users.map((place) => (place.symbol ? image.regionOf(place.address) : undefined)));
  if (regions.size === 0) return [];
  const [region] = regions;
  if (region === undefined || regions.size > 1) {
    throw new BindError(
      `"${name}" is found from the probed instruction, which takes probes that are all in the module's init code or all in the rest`,
      'split the probes, or keep the address in a variable',
    );
  }
  const sites = all.map(({ address }) => address);
  const fetch = moduleAddress(image, region, addressIn(image, symbol), sites);
  if (fetch) return fetch;
  throw new BindError(
    `the address of "${name}" cannot be found, since no instruction of ${image.title} that a probe can read refers to it`,
    image.elfPath === undefined ? NAME_THE_FILE : undefined,
  );
}

export interface ModulePlaces {
  /** By probe. */
  readonly places: Map<number, BoundPlace[]>;
  readonly symbols: Fetch[];
}

/** `image` is undefined for a module that is nowhere to be seen. */
export function resolveInModule(
  program: Program,
  name: string,
  image: ModuleImage | undefined,
  search: Search,
): ModulePlaces {
  const found = findAll(program, finderFor(name, image), search);
  const applied = [...found.values()].flat().filter(({ refusal }) => !refusal);
  const usersOf = symbolUsers(program, applied);
  const symbols = symbolFetches(program, search.diagnostics, (symbol, index) => {
    if (image) return symbolFetch(symbol, image, usersOf(index), applied);
    if (runningKernel().symbols.named(symbol.symbol).length > 0) return [];
    throw new BindError(`${absence(name)}, so "${symbol.symbol}" cannot be found`, NAME_THE_FILE);
  });
  if (!image) return { places: found, symbols };
  const places = [...found].map(([probe, bound]) => [probe, bound.map((place) => anchored(place, image))] as const);
  return { places: new Map(places), symbols };
}

/** The module that a probe file or a listing names: the file given, or else the one on this machine. */
export function moduleImage({ name, path }: LocatedModule, symbolFile?: string): ModuleImage | undefined {
  const file = path ?? symbolFile;
  if (file === undefined) return localModule(name);
  const image = new ModuleFile(file, symbolFile);
  if (image.name !== name) throw new UserError(`${file} is the module ${image.name}, not ${name}`);
  return image;
}

export function bindModule(program: Program, module: LocatedModule, options: BindOptions): BindResult {
  const { name } = module;
  const { at } = program.module;
  const diagnostics = new Diagnostics();
  const unbound = emptyBinding(program, name, options.verifyOpcodes);
  const image = diagnostics.attempt(() => moduleImage(module, options.symbolFile), at);
  if (diagnostics.hasErrors) return bindResult(unbound, diagnostics);

  const search = { ...options, probes: [...program.probes.keys()], diagnostics };
  const { places, symbols } = resolveInModule(program, name, image, search);
  diagnostics.add(checkPlaces(program, places, options.verifyOpcodes));
  if (!image) {
    const message = `${absence(name)}, so its symbols and opcodes cannot be checked`;
    diagnostics.warning(at, message, NAME_THE_FILE);
  }
  const binding = image
    ? { ...unbound, buildId: image.buildId, places: [...places.values()].flat(), symbols }
    : unbound;
  return bindResult(binding, diagnostics);
}
