// Pieces of the straight-line code that computes a value.
import { WordBits } from '../base/words';
import { addConstant as plus, loadMemory, operation as op, pushRegister } from '../ctypes/storage';
import { Fetch } from '../program/binding';
import { RESULT_REGISTER, STACK_POINTER, argumentHome } from '../x86/conventions';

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
