// The code that computes values in a Go function.
import { Fetch, ValueCode } from '../../model/program/binding';
import { GOROUTINE_REGISTER, GO_INTEGER_REGISTERS, STACK_END_OFFSET } from '../../arch/x86/go-convention';
import { loadMemory, op, plus, pushRegister } from './fetch';

const STACK_POINTER = [pushRegister('rsp')];

export const GOROUTINE: Fetch = [pushRegister(GOROUTINE_REGISTER)];

export function goroutineWord(offset: number): Fetch {
  return [...GOROUTINE, ...plus(offset), loadMemory(8)];
}

/** The bytes of the goroutine's stack that are in use. A move of the stack does not change that. */
export const STACK_DEPTH: Fetch = [...STACK_POINTER, ...goroutineWord(STACK_END_OFFSET), op('Sub')];

/** Integer word `number` of the arguments, from 1, at a function's entry. */
export function goArgument(number: number): Fetch {
  const register = GO_INTEGER_REGISTERS.at(number - 1);
  if (register) return [pushRegister(register)];
  return [...STACK_POINTER, ...plus(8 * (number - GO_INTEGER_REGISTERS.length)), loadMemory(8)];
}

/** No address is near it, so it can stand for the stack pointer from a function's entry to its return. */
const STACK_MARK = [op('Push', 0x9e3779b900000000n)];

/** If the word on top is less than STACK_DEPTH above `from`, puts it as far above `to`. A Fetch cannot branch. */
function rebased(from: Fetch, to: Fetch): Fetch {
  const minus = (subtrahend: Fetch): Fetch => [...subtrahend, op('Xchg'), op('Sub')];
  const isNotNegative = [op('Push', -1), op('Xor')];
  const isInside = [op('DupN', 2), ...minus(STACK_DEPTH), op('Xchg'), ...isNotNegative, op('And'), op('ShrN', 63)];
  return [op('DupN', 2), ...minus(from), ...isInside, ...from, ...to, op('Sub'), op('Mul'), op('Add')];
}

/** Makes a word that is kept from the entry follow the stack, if it points into a caller's frame, as Go's own copy does. */
export function followingStack({ atEntry = [], fetch }: ValueCode): ValueCode {
  return {
    atEntry: [...atEntry, ...rebased(STACK_POINTER, STACK_MARK)],
    fetch: [...rebased(STACK_MARK, STACK_POINTER), ...fetch],
  };
}
