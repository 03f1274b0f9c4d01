// The built-in functions that tell where a handler runs. Those that start with `_` are for our own library.
import { Expansion } from '../expand';
import { bytesOf } from '../syntax/lex';
import { BuiltIn, taking } from './built-in';

/** Enough of a build-id to tell the files of one script apart. */
const ID_DIGITS = 12;

/** A function that asks for a fact of the place is compiled for each place, and not once for its module. */
function factOf(whose: 'place' | 'module', pick: (place: Expansion) => string | boolean): BuiltIn {
  return taking([0], ({ frame }, _call, build) => {
    frame.usesPlace ||= whose === 'place';
    const fact = pick(frame.place);
    return typeof fact === 'string' ? build.string(bytesOf(fact)) : build.number(Number(fact));
  });
}

/** The `start`, `low`, `size` or `id` of the probed file. With no such file its size is 0. */
const placement: BuiltIn = ({ frame }, { args: [which], at }, build) => {
  const { start, low = 0n, size = 0n, buildId = '' } = frame.place.match.placement?.() ?? {};
  const name = which.kind === 'string' ? which.value : '';
  if (name === 'start') return start ? { kind: 'target', at, code: start, computed: [] } : build.number(0);
  return name === 'id' ? build.string(buildId.slice(-ID_DIGITS)) : build.number(name === 'low' ? low : size);
};

export const PLACE_FACTS: readonly (readonly [string, BuiltIn])[] = [
  ['pp', factOf('place', ({ match }) => match.point)],
  ['pn', factOf('place', ({ name }) => name)],
  ['ppfunc', factOf('place', ({ match }) => match.func)],
  ['_is_at_call', factOf('place', ({ match }) => match.isAtCall ?? false)],
  ['_is_32bit', factOf('module', ({ match }) => match.wordBits === 32)],
  ['_is_host', factOf('module', ({ match }) => match.module.type === 'host')],
  ['_placement', taking([1], placement)],
];
