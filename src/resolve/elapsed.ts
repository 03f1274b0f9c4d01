// `push elapsed`, in any kind of module.
import { WordBits } from '../base/words';
import { BoundValue, Fetch } from '../program/binding';
import { op } from './fetch';
import { BindError } from './problem';

/** A time whose high half is at this slot, in units of 2^30 ns. */
const coarse = (slot: number): Fetch => [
  op('PushTspN', slot),
  op('ShlN', 2),
  op('PushTspN', slot),
  op('ShrN', 30),
  op('Or'),
];
const NEGATE = [op('Push', 0), op('Sub')];

/** From two times of two words each to their difference, or the largest positive word if that is smaller. */
const NARROW_DIFFERENCE: Fetch = [
  ...[op('PushTspN', 2), op('PushTspN', 1), op('Sub')],
  ...[...coarse(4), ...coarse(3), op('Sub'), op('ShrN', 2), op('PushTspN', 1), op('ShrN', 31), op('Or')],
  ...[...NEGATE, op('ShrN', 31), ...NEGATE, op('Or'), op('PzlN', 31)],
  ...[op('PopTspN', 4), op('Ros', 3)],
];

export function elapsedValue(
  place: string,
  isReturn: boolean,
  wordBits: WordBits,
): Pick<BoundValue, 'atEntry' | 'fetch'> {
  if (!isReturn) {
    throw new BindError(`"push elapsed" needs a return probe, and ${place} is not one`, 'add %return to the location');
  }
  return { atEntry: [op('PushTime')], fetch: [op('PushTime'), ...(wordBits === 64 ? [op('Sub')] : NARROW_DIFFERENCE)] };
}
