// The instructions that the kernel's uprobes refuse, or accept and then run wrongly (arch/x86/kernel/uprobes.c).
import type * as Iced from 'iced-x86';
import { WordBits } from '../../support/base/words';
import { decodeCommon } from './common';
import { iced, withInstruction } from './decode';

const NOP = 0x90;
const PUSH_REGISTER = 0x50;
/** The high four bits of a REX prefix. */
const REX = 4;
/** The only prefix with which a push is emulated. */
const REX_B = 0x41;
const LOCK = 0xf0;
const OPERAND_SIZE = 0x66;
/** es, cs, ss and ds. They also serve as branch hints, as `notrack`, and as padding in long `nop`s. */
const SEGMENT_PREFIXES = [0x26, 0x2e, 0x36, 0x3e];
const PREFIXES = [...SEGMENT_PREFIXES, LOCK, OPERAND_SIZE, 0x64, 0x65, 0x67, 0xf2, 0xf3];

/** Port input and output, software interrupts, `iret`, `hlt`, `cli` and `sti`. */
const REFUSED_OPCODES = [
  0x6c, 0x6d, 0x6e, 0x6f, 0xcc, 0xcd, 0xce, 0xcf, 0xe4, 0xe5, 0xe6, 0xe7, 0xec, 0xed, 0xee, 0xef, 0xf1, 0xf4, 0xfa,
  0xfb,
];
/** `pop es`, `pop ss` and `pop ds`, which only 32-bit code has. */
const SEGMENT_POPS = [0x07, 0x17, 0x1f];

function nameOf(instruction: Iced.Instruction): string {
  return `"${iced().Mnemonic[instruction.mnemonic].toLowerCase()}"`;
}

function isRelativeBranch(instruction: Iced.Instruction): boolean {
  return instruction.isJccShortOrNear || instruction.isJmpShortOrNear || instruction.isCallNear;
}

function exclusionOf(instruction: Iced.Instruction, prefixes: Uint8Array, opcode: number): string | undefined {
  const { EncodingKind, FlowControl, Mnemonic, Register } = iced();
  if (instruction.isInvalid) return 'the bytes there are no valid instruction';
  const name = nameOf(instruction);
  const { encoding, mnemonic, flowControl } = instruction;
  if (encoding !== EncodingKind.Legacy && encoding !== EncodingKind.D3NOW) {
    return `${name} has the ${EncodingKind[encoding]} encoding, and the kernel's uprobes skip some such instructions`;
  }
  const refused = (what: string): string => `the kernel's uprobes do not take ${what}`;
  if (prefixes.includes(LOCK)) return refused(`${name} with a lock prefix`);
  if (prefixes.some((prefix) => SEGMENT_PREFIXES.includes(prefix))) {
    return refused(`${name} with a cs, ds, es or ss prefix`);
  }
  if (REFUSED_OPCODES.includes(opcode)) return refused(name);
  if (SEGMENT_POPS.includes(opcode) || (mnemonic === Mnemonic.Mov && instruction.op0Register === Register.SS)) {
    return refused(`${name} into this segment register`);
  }
  if (isRelativeBranch(instruction) && prefixes.includes(OPERAND_SIZE)) {
    return refused(`${name} with an operand-size prefix`);
  }

  if (opcode === NOP && mnemonic === Mnemonic.Xchg)
    return `the kernel's uprobes take this ${name} for a "nop", and skip it`;

  // The rest are accepted, and single-stepped in a copy at another address.
  const mishandled = (how: string): string => `the kernel's uprobes step a copy of ${name}, ${how}`;
  if (mnemonic === Mnemonic.Syscall || mnemonic === Mnemonic.Sysenter) {
    return mishandled('and regain control only one instruction later');
  }
  if ([Mnemonic.Pushf, Mnemonic.Pushfd, Mnemonic.Pushfq].includes(mnemonic)) {
    return mishandled('which saves the trap flag for the program to restore');
  }
  if (instruction.isStringInstruction && (instruction.hasRepPrefix || instruction.hasRepnePrefix)) {
    return mishandled('and would run the handler again for each repetition');
  }
  if (instruction.isCallFar || instruction.isCallFarIndirect)
    return mishandled('and correct only a near return address');
  if (flowControl === FlowControl.XbeginXabortXend) return mishandled('which aborts the transaction');
  if (flowControl === FlowControl.Exception) return mishandled('which then faults at another address');
  return undefined;
}

function opcodeIndex(bytes: Uint8Array, wordBits: WordBits): number {
  return bytes.findIndex((byte) => !PREFIXES.includes(byte) && !(wordBits === 64 && byte >> 4 === REX));
}

/** Whether the instruction has the opcode of `nop` or of the long `nop`, with any prefixes. */
export function isNop(bytes: Uint8Array): boolean {
  const [first, second] = bytes.subarray(opcodeIndex(bytes, 64));
  return first === NOP || (first === 0x0f && second === 0x1f);
}

/** Why a uprobe must not be placed on the instruction that these bytes start with; undefined if it may be. */
export function uprobeExclusion(bytes: Uint8Array, wordBits: WordBits): string | undefined {
  const common = decodeCommon(bytes, 0, wordBits);
  return common && common.flow !== 'stop' && !common.hasCodeSegment ? undefined : exclusionInFull(bytes, wordBits);
}

/** Like `uprobeExclusion`, with no short cut for common instructions. */
export function exclusionInFull(bytes: Uint8Array, wordBits: WordBits): string | undefined {
  const opcodeAt = opcodeIndex(bytes, wordBits);
  return withInstruction(bytes, 0n, wordBits, (instruction) =>
    exclusionOf(instruction, bytes.subarray(0, opcodeAt), bytes[opcodeAt]),
  );
}

/** Whether a uprobe on this instruction costs a single step. Only pushes, `nop` and direct branches are emulated. */
export function isStepped(bytes: Uint8Array, wordBits: WordBits): boolean {
  const [opcode] = wordBits === 64 && bytes[0] === REX_B ? bytes.subarray(1) : bytes;
  if (bytes[0] === NOP || (opcode & ~7) === PUSH_REGISTER) return false;
  const common = decodeCommon(bytes, 0, wordBits);
  if (common) return common.distance === undefined;
  return withInstruction(bytes, 0n, wordBits, (instruction) => !isRelativeBranch(instruction));
}
