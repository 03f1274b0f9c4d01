// Which locations debug information has a say in.
import { isGlob } from '../../base/glob';
import { Location, LocationOf } from '../../program/location';
import type { LineLocation } from './points';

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
