// Instructions that write only registers, and that cannot fault unless they load from a bad address.
import type * as Iced from 'iced-x86';
import { WordBits } from '../../support/base/words';
import { iced, withInstruction } from './decode';

/** What an instruction loads: nothing, the stack protector's word, or memory at a fixed address or on the stack. */
export type Load =
  | { readonly kind: 'none' | 'canary' }
  | { readonly kind: 'fixed'; readonly address: bigint }
  | { readonly kind: 'stack'; readonly offset: number };

const INTEGER =
  /^(Mov([sz]x|sxd)?|Add|Sub|Adc|Sbb|And|Or|Xor|Cmp|Test|Not|Neg|Inc|Dec|Imul|Sh[lr]|Sar|Ro[lr]|Set\w{1,2}|Cmov\w+|Cdqe?|Cqo|Cwde|Bswap|Xchg)$/;
/** With a memory operand these may fault on its alignment, or reach beyond it. */
const BETWEEN_REGISTERS = /^(Bt|Pxor|Xorp[sd]|Mov[dq]|Mov[au]p[sd]|Movdq[au]|Punpcklqdq)$/;
const WITHOUT_ACCESS = /^(Lea|Nop|Endbr(32|64))$/;
const CANARY_OFFSET = 0x28n;

function loadOf(instruction: Iced.Instruction, wordBits: WordBits): Load | undefined {
  const { Register } = iced();
  const { memoryBase: base, memoryIndex: index, segmentPrefix: segment, memoryDisplacement } = instruction;
  const displacement = BigInt.asIntN(wordBits, BigInt(memoryDisplacement));
  if (index !== Register.None) return undefined;
  if (segment === Register.FS && base === Register.None && wordBits === 64 && displacement === CANARY_OFFSET) {
    return { kind: 'canary' };
  }
  if (segment !== Register.None) return undefined;
  if (base === Register.RIP) return { kind: 'fixed', address: instruction.ipRelMemoryAddress };
  return base === (wordBits === 64 ? Register.RSP : Register.ESP)
    ? { kind: 'stack', offset: Number(displacement) }
    : undefined;
}

/** Undefined unless the instruction that the bytes start with is harmless. */
export function harmlessLoad(bytes: Uint8Array, address: bigint, wordBits: WordBits): Load | undefined {
  const { Mnemonic, OpKind, RegisterExt } = iced();
  return withInstruction(bytes, address, wordBits, (instruction) => {
    const name = Mnemonic[instruction.mnemonic];
    if (WITHOUT_ACCESS.test(name)) return { kind: 'none' };
    const kinds = Array.from({ length: instruction.opCount }, (_, index) => instruction.opKind(index));
    const isOrdinary = (register: Iced.Register): boolean => RegisterExt.isGPR(register) || RegisterExt.isXMM(register);
    if (kinds.some((kind, index) => kind === OpKind.Register && !isOrdinary(instruction.opRegister(index)))) {
      return undefined;
    }
    if (name === 'Pop' && kinds[0] === OpKind.Register) return { kind: 'stack', offset: 0 };
    if (!kinds.includes(OpKind.Memory)) {
      return INTEGER.test(name) || BETWEEN_REGISTERS.test(name) ? { kind: 'none' } : undefined;
    }
    const writes = name === 'Xchg' || (kinds[0] === OpKind.Memory && name !== 'Cmp' && name !== 'Test');
    return INTEGER.test(name) && !writes ? loadOf(instruction, wordBits) : undefined;
  });
}
