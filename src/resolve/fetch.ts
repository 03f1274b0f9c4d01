// Pieces of the straight-line code that computes a value.
import { WordBits } from '../base/words';
import { Fetch } from '../program/binding';
import { InstructionName } from '../program/instructions';
import { Operation } from '../program/program';
import { RESULT_REGISTER, STACK_POINTER, argumentHome } from '../x86/conventions';
import { registerNamed } from '../x86/registers';

const LOADS: Readonly<Record<number, InstructionName>> = {
  1: 'PushMem8',
  2: 'PushMem16',
  4: 'PushMem32',
  8: 'PushMem64',
};

export function op(name: InstructionName, operand: bigint | number = 0): Operation {
  return { op: name, operand: BigInt.asIntN(64, BigInt(operand)) };
}

export function pushRegister(name: string): Operation {
  const register = registerNamed(name);
  if (!register) throw new Error(`there is no register ${name}`);
  return op('PushR', register.number);
}

/** Replaces an address with the 1, 2, 4 or 8 bytes there. */
export function loadMemory(bytes: number): Operation {
  return op(LOADS[bytes]);
}

export function plus(amount: bigint | number): Fetch {
  return BigInt(amount) === 0n ? [] : [op('Push', amount), op('Add')];
}

/** Integer argument `number`, from 1, at the first instruction of a C function. */
export function callArgument(number: number, wordBits: WordBits): Fetch {
  const home = argumentHome(number, wordBits);
  if ('register' in home) return [pushRegister(home.register)];
  return [pushRegister(STACK_POINTER[wordBits]), ...plus(home.stackOffset), loadMemory(wordBits / 8)];
}

export function returnValue(wordBits: WordBits): Fetch {
  return [pushRegister(RESULT_REGISTER[wordBits])];
}
