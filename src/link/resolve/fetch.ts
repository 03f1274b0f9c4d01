// Pieces of the straight-line code that computes a value.
import { WordBits } from '../../support/base/words';
import { addConstant as plus, loadMemory, operation as op, pushRegister } from '../../binary/ctypes/storage';
import { Fetch, ValueCode } from '../../model/program/binding';
import { RESULT_REGISTER, STACK_POINTER, argumentHome } from '../../arch/x86/conventions';
import { needsReturn } from './problem';

export { loadMemory, op, plus, pushRegister };

/** Integer argument `number`, from 1, at the first instruction of a C function. */
export function callArgument(number: number, wordBits: WordBits): Fetch {
  const home = argumentHome(number, wordBits);
  if ('register' in home) return [pushRegister(home.register)];
  return [pushRegister(STACK_POINTER[wordBits]), ...plus(home.stackOffset), loadMemory(wordBits / 8)];
}

export function returnValue(wordBits: WordBits): Fetch {
  return [pushRegister(RESULT_REGISTER[wordBits])];
}

/** Pushes, in units of 2^30 ns, the two-word time whose high half is at this stack slot. */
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

/** `push elapsed` */
export function elapsedValue(place: string, isReturn: boolean, wordBits: WordBits): ValueCode {
  if (!isReturn) throw needsReturn(place, 'push elapsed');
  return { atEntry: [op('PushTime')], fetch: [op('PushTime'), ...(wordBits === 64 ? [op('Sub')] : NARROW_DIFFERENCE)] };
}
