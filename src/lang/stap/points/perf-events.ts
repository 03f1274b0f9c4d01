// The probe points that start with `perf`.
import { PerfEvent, perfEventFault } from '../../../model/program/location';
import { counterOperand } from '../../../model/program/perf-counter';
import { BindError } from '../../../link/resolve/problem';
import { ScriptPlace } from '../places';
import { NamedModule } from './code';
import { timerPlace } from './events';
import { ProbePointParts, textOf } from './forms';
import { NAMED_PERF_EVENTS } from './perf-names';

const DEFAULT_PERIOD = 1_000_000n;
const MODIFIERS = ['perf', 'sample', 'hz', 'process', 'counter'];

function eventOf(point: ProbePointParts): Pick<PerfEvent, 'type' | 'config'> {
  const word = (name: string): bigint => BigInt.asUintN(64, point.get(name) as bigint);
  const name = [...point.keys()].filter((each) => !MODIFIERS.includes(each)).join('.');
  return NAMED_PERF_EVENTS.get(name) ?? { type: word('type'), config: word('config') };
}

/** `program` is the path that `.process` means. */
export function perfPlace(kernel: NamedModule, point: ProbePointParts, program?: string): ScriptPlace {
  const { type, config } = eventOf(point);
  // The process engine can sample this one too, without root.
  if (type === 1n && config === 0n && program === undefined) return timerPlace(kernel, point);
  const rate = (point.get('hz') ?? point.get('sample') ?? DEFAULT_PERIOD) as bigint;
  const location = { kind: 'perfEvent', type, config, rate, isHertz: point.has('hz'), program } as const;
  const fault = perfEventFault(location);
  if (fault) throw new BindError(fault);
  const text = textOf(program === undefined ? point : new Map([...point, ['process', program]]));
  return kernel.placeFrom({ location, locationText: text, point: text, func: '' });
}

/** `.counter("name")` adds its event to `counters`, for `@perf`. Its handler never runs. */
export function counterPlace(kernel: NamedModule, point: ProbePointParts, counters: Map<string, bigint>): ScriptPlace {
  const [name, operand] = [String(point.get('counter')), counterOperand(eventOf(point))];
  if (operand === undefined) throw new BindError("a counter's type may have 8 bits, and its config 56");
  if ((counters.get(name) ?? operand) !== operand)
    throw new BindError(`the counter "${name}" counts another event already`);
  counters.set(name, operand);
  const location = { kind: 'host', event: { kind: 'never' } } as const;
  const place = kernel.placeFrom({ location, locationText: textOf(point), point: textOf(point), func: '' });
  return { ...place, module: { type: 'host', name: 'host' } };
}
