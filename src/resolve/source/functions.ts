// What debug information adds to a function's name: its inlined copies, its clones, and the choice by file.
import { isGlob } from '../../base/glob';
import { DebugInfo } from '../../dwarf/debug-info';
import { Location } from '../../program/program';
import { BindError, listed } from '../problem';
import { LineLocation, NamedPoint, SourcePoint } from './points';
import { entryPoints, instancesOf, linePoints, requireInstances, spelling } from './points';

export type SourceLocation = Extract<Location, { kind: 'instruction' | 'return' | 'line' | 'pattern' }>;

/** Whether only debug information can tell what the location names. */
export function needsSource(
  location: Location,
): location is LineLocation | (SourceLocation & { readonly file: string }) {
  if (location.kind === 'instruction' || location.kind === 'return') return location.file !== undefined;
  return location.kind === 'line' || location.kind === 'pattern';
}

/** An inlined copy, or a clone whose parameters the compiler changed. */
export function isUnconventional(info: DebugInfo, { address, instance }: SourcePoint): boolean {
  if (address !== instance.entry) return false;
  return instance.isInlined || /\.(isra|constprop|specialized)\b/.test(info.symbolAt(address)?.name ?? '');
}

function holdersOf(copies: readonly SourcePoint[]): string {
  return listed([...new Set(copies.map(({ instance }) => instance.outermost.name))]);
}

export function returnOfInlined(func: string, copies: readonly SourcePoint[]): BindError {
  return new BindError(
    `${func} exists only inlined, in ${holdersOf(copies)}, and an inlined copy has no return to probe`,
    'probe its last line, or the line after the call, or declare it __attribute__((noinline))',
  );
}

/** A warning for a probe that leaves these copies out. */
export function aboutCopies(func: string, copies: readonly SourcePoint[]): string {
  return `${func} is also inlined or cloned, in ${holdersOf(copies)}, where this probe does not fire`;
}

/** The ways into a function that no symbol of its name stands for. */
export function copiesOf(info: DebugInfo, func: string): SourcePoint[] {
  if (isGlob(func)) return [];
  return entryPoints(info, instancesOf(info, func)).filter((point) => isUnconventional(info, point));
}

/** The points of a location for which `needsSource` holds; of a return, the functions' entries. None is an error. */
export function sourcePoints(
  info: DebugInfo,
  location: SourceLocation,
  sourceDir: string | undefined,
  warn: (message: string) => void,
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
    if (copies.length > 0) warn(aboutCopies(func, copies));
    return real;
  }
  if (real.length === 0) throw new BindError(`${func} exists only inlined, so an offset means nothing`, 'name a line');
  return real.map((point) => ({
    ...point,
    address: point.address + offset,
    name: `${point.name}${offset > 0n ? '+' : ''}${offset}`,
  }));
}
