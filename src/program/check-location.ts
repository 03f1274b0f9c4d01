import { demand, demandName, demandWithin } from './malformed';
import { EVENT_NAME, INT64, LOCATION_RANGES, moduleTypeFault, wordRange } from './operands';
import { Address, Location, ModuleType } from './program';

const WHOLE_EVENT_NAME = new RegExp(`^${EVENT_NAME}$`);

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
  const fault = moduleTypeFault(location, type);
  demand(fault === undefined, `${probe}: ${fault}`);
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
    case 'tracepoint':
      return event(location.group, location.name);
    case 'syscall':
      return event(location.name);
    case 'usdt':
      return event(location.provider, location.name);
    case 'timer':
      return demandWithin(location.nanoseconds, LOCATION_RANGES.nanoseconds, `the period of ${probe}`);
    case 'profile':
      return demandWithin(location.hertz, LOCATION_RANGES.hertz, `the frequency of ${probe}`);
  }
}
