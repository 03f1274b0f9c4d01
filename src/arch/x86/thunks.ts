// The code that gcc and clang write in place of `ret` and of indirect jumps, against speculative execution:
//
//         call 2f
//     1:  pause; lfence; jmp 1b
//     2:  lea 8(%rsp), %rsp      in a retpoline: mov %REGISTER, (%rsp)
//         ret
import { WordBits } from '../../support/base/words';

const CALL = 0xe8;
const CALL_LENGTH = 5;
/** The longest loop after the call, with clang's padding. */
export const MAX_TRAP_LENGTH = 32;
export const MAX_THUNK_LENGTH = CALL_LENGTH + MAX_TRAP_LENGTH + 6;

const TRAP = /^(f390|0faee8)+eb/;
const DROPS_ADDRESS = { 64: /^488d642408c3/, 32: /^8d642404c3/ };
const REPLACES_ADDRESS = { 64: /^4[8c]89[0-3][4c]24c3/, 32: /^89[0-3][4c]24c3/ };

export interface Thunk {
  /** The instruction that it stands for. */
  readonly flow: 'return' | 'indirectJump';
  readonly length: number;
}

/** The thunk that the bytes start with, if they do. */
export function decodeThunk(bytes: Buffer, wordBits: WordBits): Thunk | undefined {
  if (bytes.length < CALL_LENGTH || bytes[0] !== CALL) return undefined;
  const end = CALL_LENGTH + bytes.readUInt32LE(1);
  if (end > CALL_LENGTH + MAX_TRAP_LENGTH || !TRAP.test(bytes.toString('hex', CALL_LENGTH, end))) return undefined;
  const last = bytes.toString('hex', end);
  const dropping = DROPS_ADDRESS[wordBits].exec(last);
  const ending = dropping ?? REPLACES_ADDRESS[wordBits].exec(last);
  return ending ? { flow: dropping ? 'return' : 'indirectJump', length: end + ending[0].length / 2 } : undefined;
}

/** `pop %ecx`, then `lea` or `add` on the stack pointer: how 32-bit code with return thunks starts a `ret $n`. */
const POPS_ARGUMENTS = /^59(8d6424|83c4|8da424|81c4)/;

/** How many bytes of arguments the return that starts with these bytes takes off the stack. */
export function poppedByReturn(bytes: Buffer): number {
  const text = bytes.toString('hex');
  const byThunk = POPS_ARGUMENTS.exec(text);
  const byRet = /^(f2|f3)?c2/.exec(text);
  const at = ((byThunk ?? byRet)?.[0].length ?? 0) / 2;
  if (at === 0) return 0;
  return byThunk && ['8d6424', '83c4'].includes(byThunk[1]) ? bytes[at] : bytes.readUInt16LE(at);
}
