// `timer:` and `profile:`, which belong to no module, and so mean the same in every kind of probe file.
import { Clock } from '../plan/plan';
import { BoundPlace } from '../program/binding';
import { Location } from '../program/program';
import { BindError } from './problem';

export type ClockLocation = Extract<Location, { kind: 'timer' | 'profile' }>;

const SECOND_NS = 1_000_000_000n;
/** Faster ticks would leave a CPU little else to do, and the kernel would throttle them unseen. */
const MAX_HERTZ = 10_000n;

export function isClock(location: Location): location is ClockLocation {
  return location.kind === 'timer' || location.kind === 'profile';
}

export function clockOf(location: ClockLocation): Clock {
  const periodNs = location.kind === 'timer' ? location.nanoseconds : SECOND_NS / BigInt(Math.max(1, location.hertz));
  if (periodNs < SECOND_NS / MAX_HERTZ) {
    throw new BindError(`a clock can tick at most ${MAX_HERTZ} times a second`, 'use timer:100us or profile:10000hz');
  }
  if (periodNs >> 63n !== 0n) throw new BindError('this period is longer than the kernel can count');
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
