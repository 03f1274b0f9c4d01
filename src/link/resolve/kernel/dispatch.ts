// For each kind of location in the kernel and its modules: how its places are found, and the trigger of their sites.
import { Trigger } from '../../../model/plan/plan';
import { BoundPlace } from '../../../model/program/binding';
import { Location, KindIn, LocationKind, LocationOf } from '../../../model/program/location';
import { Probe } from '../../../model/program/program';
import { ENDBR_LENGTH, startsWithEndbr } from '../../../arch/x86/kernel-entry';
import { clockPlace, ClockLocation, clockOf } from '../clock';
import { BindError } from '../problem';
import { withSourcePlaces } from '../source/kernel';
import { dynamicPlace } from '../watchpoints';
import { findWatchpoint } from './data';
import { eventPlace, findSyscalls, findTracepoints, tracepointOf } from './events';
import { SourceSearch, FoundPlace, noValues } from './found';
import { findFunctions, plainAddress } from './functions';
import { KernelImage } from './image';
import { rawTracepointPlace } from './raw-tracepoints';
import { checkName } from './symbols';

interface KernelKind<L> {
  /** `image` reads the module's symbols, so a kind that needs none does not call it. */
  find(location: L, probe: Probe, image: () => KernelImage, search: SourceSearch): FoundPlace[];
  /** A return probe's site at the entry has `atReturn` false. */
  trigger(location: L, place: BoundPlace, atReturn: boolean): Trigger;
}

const CODE: KernelKind<Location> = {
  find(location, probe, image, search) {
    const address = plainAddress(location);
    return withSourcePlaces(image(), probe, search, () => (address ? findFunctions(image(), probe, address) : []));
  },
  trigger(_, { symbol = '', address, sites: [site] }, isReturn) {
    // The kernel never probes an `endbr64`, but the instruction after it.
    const skip = startsWithEndbr(site.bytes) ? BigInt(ENDBR_LENGTH) : 0n;
    return {
      kind: 'kprobe',
      symbol: checkName(symbol),
      offset: site.address + skip,
      address: address + skip,
      isReturn,
    };
  },
};

const CLOCK: KernelKind<ClockLocation> = {
  find: (location, { locationText: name }) => [{ ...clockPlace(location), name, value: noValues(name) }],
  trigger: clockOf,
};

const eventTrigger: KernelKind<Location>['trigger'] = (_, { symbol = '' }, atReturn) => tracepointOf(symbol, atReturn);

const KINDS: { readonly [Kind in KindIn<'kernel' | 'kmod'>]: KernelKind<LocationOf<Kind>> } = {
  instruction: CODE,
  return: CODE,
  line: CODE,
  pattern: CODE,
  watchpoint: {
    find: (location, probe, image) => findWatchpoint(image(), probe, location),
    trigger: ({ access }, { address, length = 0 }) => ({ kind: 'watchpoint', address, length, access }),
  },
  tracepoint: { find: findTracepoints, trigger: eventTrigger },
  syscall: { find: findSyscalls, trigger: eventTrigger },
  timer: CLOCK,
  profile: CLOCK,
  rawTracepoint: {
    find: ({ name }) => [rawTracepointPlace(name)],
    trigger: ({ name }) => ({ kind: 'rawTracepoint', name: checkName(name) }),
  },
  dynamicWatchpoint: {
    find: (location) => [{ ...dynamicPlace(location), value: noValues('a watchpoint') }],
    trigger: (location) => location,
  },
  processEvent: {
    find({ event }, { locationText: name }) {
      if (!event.startsWith('syscall')) return [eventPlace(name, event, false, noValues(name))];
      return [{ ...rawTracepointPlace(event === 'syscall' ? 'sys_enter' : 'sys_exit'), name }];
    },
    trigger: (location) => location,
  },
  perfEvent: {
    find: (_, { locationText: name }) => [eventPlace(name, name, false, noValues(name))],
    trigger: (location) => location,
  },
};

function kindOf({ kind }: Location): KernelKind<Location> {
  const kinds: Partial<Record<LocationKind, KernelKind<Location>>> = KINDS;
  if (!kinds[kind]) throw new BindError(`a ${kind} location is not in the kernel`, 'use "modtype = user"');
  return kinds[kind];
}

export function findPlaces(probe: Probe, image: () => KernelImage, search: SourceSearch): FoundPlace[] {
  return kindOf(probe.location).find(probe.location, probe, image, search);
}

export function triggerOf(location: Location, place: BoundPlace, atReturn: boolean): Trigger {
  return kindOf(location).trigger(location, place, atReturn);
}
