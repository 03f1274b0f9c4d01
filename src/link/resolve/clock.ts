// `timer:` and `profile:`, which belong to no module, and so mean the same in every kind of probe file.
import { Clock } from '../../model/plan/plan';
import { BoundPlace } from '../../model/program/binding';
import { Location, LocationOf } from '../../model/program/location';

export type ClockLocation = LocationOf<'timer' | 'profile'>;

const SECOND_NS = 1_000_000_000n;

export function isClock(location: Location): location is ClockLocation {
  return location.kind === 'timer' || location.kind === 'profile';
}

export function clockOf(location: ClockLocation): Clock {
  const periodNs = location.kind === 'timer' ? location.nanoseconds : SECOND_NS / BigInt(location.hertz);
  return { kind: location.kind, periodNs };
}

function durationText(nanoseconds: bigint): string {
  const units = ['ns', 'us', 'ms', 's'];
  const power = units.findLastIndex((_, index) => nanoseconds % 1000n ** BigInt(index) === 0n);
  return `${nanoseconds / 1000n ** BigInt(power)}${units[power]}`;
}

export function clockPlace(location: ClockLocation): Omit<BoundPlace, 'probe' | 'values'> {
  const { kind, periodNs } = clockOf(location);
  const name = `${kind}:${location.kind === 'timer' ? durationText(periodNs) : `${location.hertz}hz`}`;
  return { name, address: 0n, sites: [{ role: 'hit', address: 0n, bytes: new Uint8Array() }] };
}
