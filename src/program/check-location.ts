import { demand, demandName, demandNoFault, demandWithin } from './malformed';
import { EVENT_NAME, INT64, LOCATION_RANGES, WATCH_LENGTHS, isWithin, moduleTypeFault, wordRange } from './operands';
import { Address, HostEvent, Location, ModuleType, WatchAccess } from './program';

const WHOLE_EVENT_NAME = new RegExp(`^${EVENT_NAME}$`);

export function hostEventFault(event: HostEvent): string | undefined {
  if (event.kind === 'interval') {
    const [shortest] = LOCATION_RANGES.nanoseconds;
    if (event.spread < 0n || event.spread > event.nanoseconds) return 'randomize must be from 0 to the period';
    if (!isWithin(event.nanoseconds, LOCATION_RANGES.nanoseconds))
      return `the period must be from ${shortest / 1000n} microseconds to 292 years`;
  } else if (event.kind === 'read' || event.kind === 'write') {
    if (!event.path.split('/').every((name) => /^[^.\0][^\0]{0,199}$/.test(name)))
      return 'the path must be relative, and its names must have 1 to 200 characters and not start with a dot';
    if (!isWithin(BigInt(event.umask ?? 0), [0n, 0o777n])) return 'the umask must be from 0 to 0777';
  }
  return undefined;
}

export function dynamicWatchFault(length: number, access: WatchAccess): string | undefined {
  if (access === 'io') return 'a dynamic watchpoint is w, rw or x';
  if (access === 'x' && length !== 1) return 'an "x" watchpoint takes the first byte of one instruction: dynamic:1';
  return WATCH_LENGTHS.includes(length) ? undefined : `a debug register watches 1, 2, 4 or 8 bytes, not ${length}`;
}

export function checkLocation(location: Location, type: ModuleType, probe: string): void {
  const names = (...given: (string | undefined)[]): void => {
    for (const name of given) if (name !== undefined) demandName(name, `a name in the location of ${probe}`);
  };
  const address = ({ symbol, offset }: Address): void => {
    names(symbol);
    demandWithin(offset, symbol === undefined ? [0n, wordRange(64)[1]] : INT64, `the address of ${probe}`);
  };
  const scope = ({ func, file }: { func?: string; file?: string }): void => {
    demand(func !== undefined || file !== undefined, `${probe} names neither a function nor a file`);
    names(func, file);
  };
  const event = (...parts: string[]): void => {
    for (const part of parts) demand(WHOLE_EVENT_NAME.test(part), `the event of ${probe} has an impossible name`);
  };
  demandNoFault(moduleTypeFault(location, type), probe);
  switch (location.kind) {
    case 'instruction':
      names(location.file);
      return address(location.address);
    case 'return':
      return scope(location);
    case 'line':
      scope(location);
      return demandWithin(location.line, LOCATION_RANGES.line, `the line of ${probe}`);
    case 'pattern':
      scope(location);
      return names(location.pattern);
    case 'watchpoint':
      address(location.first);
      return address(location.last ?? location.first);
    case 'dynamicWatchpoint':
      return demandNoFault(dynamicWatchFault(location.length, location.access), probe);
    case 'tracepoint':
      return event(location.group, location.name);
    case 'rawTracepoint':
    case 'syscall':
      return event(location.name);
    case 'usdt':
      return event(location.provider, location.name);
    case 'timer':
      return demandWithin(location.nanoseconds, LOCATION_RANGES.nanoseconds, `the period of ${probe}`);
    case 'profile':
      return demandWithin(location.hertz, LOCATION_RANGES.hertz, `the frequency of ${probe}`);
    case 'host':
      return demandNoFault(hostEventFault(location.event), probe);
  }
}
