// Each kind of location has a file of its own, and one line here.
import { Location, Probe } from '../../program/program';
import { clockPlace, isClock } from '../clock';
import { dynamicPlace } from '../dynamic-watchpoint';
import { BindError } from '../problem';
import { withSourcePlaces } from '../source/kernel';
import { findWatchpoint } from './data';
import { findSyscalls, findTracepoints } from './events';
import { SourceSearch, Found, noValues } from './found';
import { findFunctions, plainAddress } from './functions';
import { KernelImage } from './image';
import { rawTracepointPlace } from './raw-tracepoints';

export function isEvent({ kind }: Location): boolean {
  return kind === 'tracepoint' || kind === 'rawTracepoint' || kind === 'syscall';
}

/** Whether it is in the kernel's code or data, and so needs its symbols. */
export function hasAddress(location: Location): boolean {
  return !isEvent(location) && !isClock(location) && location.kind !== 'dynamicWatchpoint';
}

/** `image` is called only for a location that needs symbols. */
export function findPlaces(probe: Probe, image: () => KernelImage, search: SourceSearch): Found[] {
  const { location, locationText } = probe;
  if (isClock(location)) return [{ ...clockPlace(location), name: locationText, value: noValues(locationText) }];
  if (location.kind === 'dynamicWatchpoint') return [{ ...dynamicPlace(location), value: noValues('a watchpoint') }];
  if (location.kind === 'tracepoint') return findTracepoints(location);
  if (location.kind === 'rawTracepoint') return [rawTracepointPlace(location.name)];
  if (location.kind === 'syscall') return findSyscalls(location);
  if (location.kind === 'watchpoint') return findWatchpoint(image(), probe, location);
  if (location.kind === 'usdt')
    throw new BindError('USDT probes are in programs and libraries', 'use "modtype = user"');
  const address = plainAddress(location);
  return withSourcePlaces(image(), probe, search, () => (address ? findFunctions(image(), probe, address) : []));
}
