// `@perf("name")`: what a `.counter("name")` has counted in the current thread.
import { didYouMean } from '../../../support/base/nearest';
import { errorAt } from '../../../model/program/diagnostic';
import { BuiltIn, taking } from './scope';

export const perfCounter: BuiltIn = taking([1], ({ frame: { place } }, { args: [name], at }) => {
  if (name.kind !== 'string') throw errorAt(name.at, "@perf takes a counter's name in quotes");
  if (place.module.type === 'host' || !place.counters)
    throw errorAt(at, 'begin, end, error, timer and procfs handlers cannot read a perf counter');
  const operand = place.counters.get(name.value);
  if (operand !== undefined) return { kind: 'target', at, code: [{ op: 'PerfCount', operand }], computed: [] };
  throw errorAt(
    name.at,
    `no probe before this one defines the counter "${name.value}"`,
    didYouMean(name.value, place.counters.keys()) ?? `add: probe perf.hw.instructions.counter("${name.value}") {}`,
  );
});
