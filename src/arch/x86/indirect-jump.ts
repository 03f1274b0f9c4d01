// Tells a `switch` from a tail call, by the code that compilers write for each.
import type * as Iced from 'iced-x86';
import { WordBits } from '../../support/base/words';
import { decoding, iced, withInstruction } from './decode';
import { constantLoadedBy } from './operands';

/**
 * Where an indirect jump takes its target from:
 * - `slot`: one fixed word, as a call of another module does
 * - `offsets`: a sum, as a table of offsets gives
 * - `pointers`: an array of addresses, which may be labels or functions
 */
export type JumpSource =
  { readonly kind: 'slot' | 'offsets' | 'unknown' } | { readonly kind: 'pointers'; readonly table: bigint };

/** For each register, what the latest instruction that wrote it put there. */
type Contents = Map<Iced.Register, { readonly source: JumpSource; readonly constant?: bigint }>;

const UNKNOWN: JumpSource = { kind: 'unknown' };

function memorySource(instruction: Iced.Instruction, contents: Contents, wordBits: WordBits): JumpSource {
  const { Register } = iced();
  const { memoryBase: base, memoryIndex: index } = instruction;
  if (index === Register.None) {
    // 32-bit stubs keep the address of the offset table in ebx.
    return [Register.None, Register.RIP, Register.EBX].includes(base) ? { kind: 'slot' } : UNKNOWN;
  }
  const origin = base === Register.None ? 0n : contents.get(base)?.constant;
  if (origin === undefined || instruction.memoryIndexScale !== wordBits / 8) return UNKNOWN;
  return { kind: 'pointers', table: BigInt.asUintN(wordBits, origin + instruction.memoryDisplacement) };
}

function resultOf(instruction: Iced.Instruction, contents: Contents, wordBits: WordBits): JumpSource {
  const { Mnemonic, OpKind, Register } = iced();
  const { mnemonic, op1Kind } = instruction;
  if (mnemonic === Mnemonic.Mov && op1Kind === OpKind.Memory) return memorySource(instruction, contents, wordBits);
  const isSum =
    mnemonic === Mnemonic.Add
      ? op1Kind === OpKind.Register || op1Kind === OpKind.Memory
      : mnemonic === Mnemonic.Lea && instruction.memoryIndex !== Register.None;
  return isSum ? { kind: 'offsets' } : UNKNOWN;
}

/**
 * The fixed word through which an indirect call or jump goes. 32-bit code that can load anywhere counts it from a
 * register, which is taken to hold the address of the offset table.
 */
export function slotOf(bytes: Buffer, end: bigint, wordBits: WordBits, offsetTable?: bigint): bigint | undefined {
  if (bytes.length < 6 || bytes[bytes.length - 6] !== 0xff) return undefined;
  const operand = bytes[bytes.length - 5] & 0xc7;
  const word = BigInt(bytes.readInt32LE(bytes.length - 4));
  if (operand === 0x05) return wordBits === 64 ? end + word : BigInt.asUintN(32, word);
  return wordBits === 32 && offsetTable !== undefined && operand >> 6 === 2 ? offsetTable + word : undefined;
}

/** Whether the instruction only computes a register, other than the stack pointer, as the last before such a jump does. */
export function onlyComputes(bytes: Uint8Array, wordBits: WordBits): boolean {
  const { Mnemonic, OpKind, Register, RegisterExt } = iced();
  return withInstruction(
    bytes,
    0n,
    wordBits,
    ({ mnemonic, op0Kind, op0Register }) =>
      [Mnemonic.Mov, Mnemonic.Movsxd, Mnemonic.Movzx, Mnemonic.Add, Mnemonic.Lea].includes(mnemonic) &&
      op0Kind === OpKind.Register &&
      RegisterExt.fullRegister(op0Register) !== Register.RSP,
  );
}

/** `bytes` are the instructions that lead up to an indirect jump, and then the jump. */
export function jumpSource(bytes: Uint8Array, start: bigint, wordBits: WordBits): JumpSource {
  const { FlowControl, Mnemonic, OpKind, RegisterExt } = iced();
  return decoding(bytes, start, wordBits, (decoder, instruction) => {
    const contents: Contents = new Map();
    const widest = (register: Iced.Register): Iced.Register =>
      wordBits === 64 ? RegisterExt.fullRegister(register) : RegisterExt.fullRegister32(register);
    for (decoder.decodeOut(instruction); decoder.canDecode; decoder.decodeOut(instruction)) {
      const { flowControl, mnemonic, op0Kind } = instruction;
      if (flowControl !== FlowControl.Next && flowControl !== FlowControl.ConditionalBranch) {
        contents.clear();
      } else if (op0Kind === OpKind.Register && ![Mnemonic.Cmp, Mnemonic.Test, Mnemonic.Push].includes(mnemonic)) {
        const source = resultOf(instruction, contents, wordBits);
        contents.set(widest(instruction.op0Register), { source, constant: constantLoadedBy(instruction) });
      }
    }
    if (instruction.op0Kind === OpKind.Memory) return memorySource(instruction, contents, wordBits);
    return contents.get(instruction.op0Register)?.source ?? UNKNOWN;
  });
}
