// What debug information adds to a function's name: its inlined copies, its clones, and the choice by file.
import { isGlob } from '../../base/glob';
import { DebugInfo } from '../../dwarf/debug-info';
import { Warn } from '../../program/diagnostic';
import { BindError, listed } from '../problem';
import { SourceLocation } from './locations';
import { NamedPoint, SourcePoint, entryPoints, instancesOf, linePoints, requireInstances, spelling } from './points';

/** An inlined copy, or a clone whose parameters the compiler changed. */
export function isUnconventional(info: DebugInfo, { address, instance }: SourcePoint): boolean {
  if (address !== instance.entry) return false;
  return instance.isInlined || /\.(isra|constprop|specialized)\b/.test(info.symbolAt(address)?.name ?? '');
}

function holdersOf(copies: readonly SourcePoint[]): string {
  return listed([...new Set(copies.map(({ instance }) => instance.outermost.name))]);
}

function returnOfInlined(func: string, copies: readonly SourcePoint[]): BindError {
  return new BindError(
    `${func} exists only inlined, in ${holdersOf(copies)}, and an inlined copy has no return to probe`,
    'probe its last line, or the line after the call, or declare it __attribute__((noinline))',
  );
}

/** For a probe that leaves these copies out. */
function warnOfCopies(warn: Warn, func: string, copies: readonly SourcePoint[], hint?: string): void {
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
  atCopy(point: NamedPoint): Place;
}

/** A plain name also means the function's copies, unless an `opcode` says that it is about one instruction. */
export function placesWithCopies<Place>(info: DebugInfo, func: string, search: PlainSearch<Place>): Place[] {
  const { hasSymbol, isReturn } = search;
  const symbols = info.symbolsNamed(func);
  const entries = entryPoints(info, instancesOf(info, func));
  // A clone may be named by its own symbol.
  const isNamed = ({ address }: SourcePoint): boolean => symbols.some(({ start }) => start === address);
  const copies = entries.filter((point) => isUnconventional(info, point) && !isNamed(point));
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

/** The points of a location for which `needsSource` holds; of a return, the functions' entries. None is an error. */
export function sourcePoints(
  info: DebugInfo,
  location: SourceLocation,
  sourceDir: string | undefined,
  warn: Warn,
): NamedPoint[] {
  if (location.kind === 'line' || location.kind === 'pattern') return linePoints(info, location, sourceDir);
  const { symbol: func = '', offset } =
    location.kind === 'return' ? { symbol: location.func, offset: 0n } : location.address;
  const entries = entryPoints(info, requireInstances(info, func, location.file));
  const named = (point: SourcePoint): NamedPoint => ({
    ...point,
    name: spelling({ func, file: location.file }, point.instance),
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
  return real.map((point) => ({
    ...point,
    address: point.address + offset,
    name: `${point.name}${offset > 0n ? '+' : ''}${offset}`,
  }));
}
