// What debug information adds to a function's name: its inlined copies, its clones, and the choice by file.
import { isGlob } from '../../../support/base/glob';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Warn } from '../../../model/program/diagnostic';
import { Location, LocationOf } from '../../../model/program/location';
import { BindError, listed } from '../problem';
import {
  NamedSourcePlace,
  SourcePlace,
  entryPlaces,
  instancesOf,
  linePlaces,
  requireInstances,
  spelling,
  LineLocation,
} from './places';

export type SourceLocation = LocationOf<'instruction' | 'return' | 'line' | 'pattern'>;

/** Whether only debug information can tell what the location names. */
export function needsSource(
  location: Location,
): location is LineLocation | (SourceLocation & { readonly file: string }) {
  if (location.kind === 'instruction' || location.kind === 'return') return location.file !== undefined;
  return location.kind === 'line' || location.kind === 'pattern';
}

/** The function of `func` or `func%return`, where the name is no wildcard. */
export function plainName(location: Location): string | undefined {
  const isEntry = location.kind === 'instruction' && location.address.offset === 0n;
  const name = location.kind === 'return' ? location.func : isEntry ? location.address.symbol : undefined;
  return name === undefined || isGlob(name) ? undefined : name;
}

/** An inlined copy, or a clone whose parameters the compiler changed. */
export function isUnconventional(info: DebugInfo, { address, instance }: SourcePlace): boolean {
  if (address !== instance.entry) return false;
  return instance.isInlined || /\.(isra|constprop|specialized)\b/.test(info.symbolAt(address)?.name ?? '');
}

function holdersOf(copies: readonly SourcePlace[]): string {
  return listed([...new Set(copies.map(({ instance }) => instance.outermost.name))]);
}

function returnOfInlined(func: string, copies: readonly SourcePlace[]): BindError {
  return new BindError(
    `${func} exists only inlined, in ${holdersOf(copies)}, and an inlined copy has no return to probe`,
    'probe its last line, or the line after the call, or declare it __attribute__((noinline))',
  );
}

/** Warns that a probe does not fire in these copies. */
function warnOfCopies(warn: Warn, func: string, copies: readonly SourcePlace[], hint?: string): void {
  const message = `${func} is also inlined or cloned, in ${holdersOf(copies)}, where this probe does not fire`;
  warn(message, hint, 'copiesLeftOut');
}

interface PlainSearch<Place> {
  readonly hasSymbol: boolean;
  readonly isReturn: boolean;
  readonly statesOpcode: boolean;
  readonly warn: Warn;
  /** Throws if there is no such symbol. */
  bySymbol(): Place[];
  atCopy(place: NamedSourcePlace): Place;
}

/** A plain name also means the function's copies, unless an `opcode` says that it is about one instruction. */
export function placesWithCopies<Place>(info: DebugInfo, func: string, search: PlainSearch<Place>): Place[] {
  const { hasSymbol, isReturn } = search;
  const symbols = info.symbolsNamed(func);
  const entries = entryPlaces(info, instancesOf(info, func));
  // A clone may be named by its own symbol.
  const isNamed = ({ address }: SourcePlace): boolean => symbols.some(({ start }) => start === address);
  const copies = entries.filter((place) => isUnconventional(info, place) && !isNamed(place));
  if (copies.length === 0) return search.bySymbol();
  const onlyInlined = !hasSymbol && copies.every(({ instance }) => instance.isInlined);
  if (isReturn && onlyInlined) throw returnOfInlined(func, copies);
  if (isReturn || (search.statesOpcode && !onlyInlined)) {
    const places = search.bySymbol();
    warnOfCopies(search.warn, func, copies, isReturn ? undefined : 'to probe those too, write "opcode = any"');
    return places;
  }
  return [...(hasSymbol ? search.bySymbol() : []), ...copies.map((copy) => search.atCopy({ ...copy, name: func }))];
}

/** Whether a wildcard stands for the function. */
export function hasWildcard(location: SourceLocation): boolean {
  return isGlob((location.kind === 'instruction' ? location.address.symbol : location.func) ?? '');
}

/** The places of a location for which `needsSource` holds; of a return, the functions' entries. None is an error. */
export function sourcePlaces(
  info: DebugInfo,
  location: SourceLocation,
  sourceDir: string | undefined,
  warn: Warn,
): NamedSourcePlace[] {
  if (location.kind === 'line' || location.kind === 'pattern') return linePlaces(info, location, sourceDir);
  const { symbol: func = '', offset } =
    location.kind === 'return' ? { symbol: location.func, offset: 0n } : location.address;
  const entries = entryPlaces(info, requireInstances(info, func, location.file));
  const named = (place: SourcePlace): NamedSourcePlace => ({
    ...place,
    name: spelling({ func, file: location.file }, place.instance),
  });
  if (entries.length === 0) throw new BindError(`${func} has no entry of its own`, 'probe one of its lines');
  if (location.kind === 'instruction' && offset === 0n) return entries.map(named);
  const real = entries.filter(({ instance }) => !instance.isInlined).map(named);
  const copies = entries.filter(({ instance }) => instance.isInlined);
  if (location.kind === 'return') {
    if (real.length === 0) throw returnOfInlined(func, copies);
    if (copies.length > 0) warnOfCopies(warn, func, copies);
    return real;
  }
  if (real.length === 0) throw new BindError(`${func} exists only inlined, so an offset means nothing`, 'name a line');
  return real.map((place) => ({
    ...place,
    address: place.address + offset,
    name: `${place.name}${offset > 0n ? '+' : ''}${offset}`,
  }));
}
