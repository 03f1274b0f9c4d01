// The System V calling conventions.
import { WordBits } from '../../support/base/words';

export const ARGUMENT_REGISTERS = { 32: [], 64: ['rdi', 'rsi', 'rdx', 'rcx', 'r8', 'r9'] } as const;

export const RESULT_REGISTER = { 32: 'eax', 64: 'rax' } as const;
/** 64-bit code passes this many floating-point arguments in SSE registers from xmm0 on, and its result in xmm0. */
export const FLOAT_ARGUMENT_REGISTERS = 8;
/** 32-bit code leaves a floating-point result on the x87 stack, perhaps with more precision than its type has. */
export const X87_RESULT = { float: 'fr0s', double: 'fr0d' } as const;
export const STACK_POINTER = { 32: 'esp', 64: 'rsp' } as const;
export const DWARF_STACK_POINTER = { 32: 4, 64: 7 } as const;
export const DWARF_FRAME_POINTER = { 32: 5, 64: 6 } as const;
export const DWARF_RETURN_ADDRESS = { 32: 8, 64: 16 } as const;

/** Where argument `number`, from 1, is at a function's first instruction, where the return address tops the stack. */
export function argumentHome(number: number, wordBits: WordBits): { register: string } | { stackOffset: number } {
  const registers = ARGUMENT_REGISTERS[wordBits];
  const register = registers.at(number - 1);
  return register ? { register } : { stackOffset: ((number - registers.length) * wordBits) / 8 };
}
