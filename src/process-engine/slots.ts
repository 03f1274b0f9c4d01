// A probed instruction runs out of line, in a slot of code that does the same and then jumps back.
import type * as Iced from 'iced-x86';
import { WordBits } from '../base/words';
import { decoding, iced } from '../x86/decode';

/** `Slot` in native/tracer/session.h, which explains the fields. Addresses are link-time addresses. */
export class Slot {
  readonly code: number[] = [];
  readonly distances: { at: number; from: number; target: bigint }[] = [];
  readonly pointers: { at: number; target: bigint }[] = [];
  readonly points: { offset: number; address: bigint; pushed: number }[] = [];

  /** Starts an instruction. A thread that stops before it is as good as at `address`. */
  add(bytes: Iterable<number>, address: bigint, pushed = 0): number {
    const offset = this.code.length;
    this.points.push({ offset, address, pushed });
    this.code.push(...bytes);
    return offset;
  }

  /** An instruction that ends with the distance to `target`, and has no effect that the target can see. */
  addRelative(opcode: readonly number[], target: bigint): void {
    const at = this.add([...opcode, 0, 0, 0, 0], target) + opcode.length;
    this.distances.push({ at, from: at + 4, target });
  }
}

/** `Stepping` in native/tracer/session.h. */
export const Stepping = { Plain: 0, Repeats: 1, PushesFlags: 2, SystemCall: 3 } as const;

export interface Displaced {
  /** It has no code if the instruction must run in its own place. */
  readonly slot: Slot;
  readonly stepping: number;
}

const { Code, Encoder, FlowControl, Mnemonic, OpKind, Register } = iced();

const JUMP = [0xe9];
const LOAD_ADDRESS_INTO_RCX = [0x48, 0x8d, 0x0d];
const PUSH_CONSTANT = [0x68, 0, 0, 0, 0];
/** The constant lies after the longest code that can follow. */
const CONSTANT_OFFSET = 32;
const PUSH_FROM_SLOT = [0xff, 0x35, CONSTANT_OFFSET - 6, 0, 0, 0];

interface Source {
  readonly instruction: Iced.Instruction;
  readonly bytes: Uint8Array;
  readonly displacementOffset: number;
  readonly wordBits: WordBits;
}

function withDecoded<T>(bytes: Uint8Array, address: bigint, wordBits: WordBits, use: (source: Source) => T): T {
  return decoding(bytes, address, wordBits, (decoder, instruction) => {
    decoder.decodeOut(instruction);
    const offsets = decoder.getConstantOffsets(instruction);
    const { displacementOffset } = offsets;
    offsets.free();
    return use({ instruction, bytes, displacementOffset, wordBits });
  });
}

function addCopy(slot: Slot, { instruction, bytes, displacementOffset }: Source, pushed = 0): void {
  const offset = slot.add(bytes, instruction.ip, pushed);
  if (!instruction.isIpRelMemoryOperand) return;
  const target = instruction.ipRelMemoryAddress;
  slot.distances.push({ at: offset + displacementOffset, from: offset + bytes.length, target });
}

/** In its short form, the branch skips the jump to the next instruction and lands on one to its target. */
function addBranch(slot: Slot, { instruction, bytes }: Source): void {
  const head = instruction.isJccNear ? [0x70 | (bytes[bytes.length - 5] & 0xf)] : bytes.subarray(0, -1);
  slot.add([...head, JUMP.length + 4], instruction.ip);
  slot.addRelative(JUMP, instruction.nextIP);
  slot.addRelative(JUMP, instruction.nearBranchTarget);
}

/** The jump that has this call's operand, once the return address is on the stack. */
function jumpFor({ instruction, wordBits }: Source): Uint8Array {
  const jump = instruction.clone();
  const encoder = new Encoder(wordBits);
  jump.code = wordBits === 64 ? Code.Jmp_rm64 : Code.Jmp_rm32;
  if (isStackPointer(jump.memoryBase)) {
    jump.memoryDisplacement += BigInt(wordBits / 8);
    jump.memoryDisplSize = wordBits / 8;
  }
  encoder.encode(jump, instruction.ip);
  const bytes = encoder.takeBuffer();
  for (const each of [jump, encoder]) each.free();
  return bytes;
}

/** A call pushes the address after its own place, so that callees, unwinders and debuggers never see the slot. */
function addCall(slot: Slot, source: Source): void {
  const { instruction, wordBits } = source;
  slot.add(wordBits === 64 ? PUSH_FROM_SLOT : PUSH_CONSTANT, instruction.ip);
  slot.pointers.push({ at: wordBits === 64 ? CONSTANT_OFFSET : 1, target: instruction.nextIP });
  if (instruction.isCallNear) slot.addRelative(JUMP, instruction.nearBranchTarget);
  else withDecoded(jumpFor(source), instruction.ip, wordBits, (jump) => addCopy(slot, jump, wordBits / 8));
}

function isStackPointer(register: Iced.Register): boolean {
  return register === Register.RSP || register === Register.ESP;
}

/** Pushing the return address first would change or overwrite the operand. */
function readsBelowStack(call: Iced.Instruction): boolean {
  if (call.op0Kind === OpKind.Register) return isStackPointer(call.op0Register);
  const mayBeBelow = call.memoryIndex !== Register.None || BigInt.asIntN(32, call.memoryDisplacement) < 0n;
  return isStackPointer(call.memoryBase) && mayBeBelow;
}

function mustStayInPlace({ instruction, bytes, wordBits }: Source): boolean {
  const { code, mnemonic } = instruction;
  if (instruction.isInvalid || instruction.length !== bytes.length || instruction.memoryBase === Register.EIP)
    return true;
  if (mnemonic === Mnemonic.Call) {
    if (code === Code.Call_rm64 || code === Code.Call_rm32) return readsBelowStack(instruction);
    if (!instruction.isCallNear) return true;
  }
  // Processors disagree on a branch with an operand-size prefix.
  const isRelative = [OpKind.NearBranch16, OpKind.NearBranch32, OpKind.NearBranch64].includes(instruction.op0Kind);
  if (isRelative)
    return mnemonic === Mnemonic.Xbegin || bytes[0] === 0x66 || instruction.op0Kind === OpKind.NearBranch16;
  return mnemonic === Mnemonic.Sysenter || (mnemonic === Mnemonic.Syscall && wordBits === 32);
}

function slotFor(source: Source): Slot {
  const { instruction } = source;
  const slot = new Slot();
  if (mustStayInPlace(source)) return slot;
  if (instruction.mnemonic === Mnemonic.Call) {
    addCall(slot, source);
  } else if (instruction.flowControl === FlowControl.ConditionalBranch) {
    addBranch(slot, source);
  } else if (instruction.isJmpShortOrNear) {
    slot.addRelative(JUMP, instruction.nearBranchTarget);
  } else {
    addCopy(slot, source);
    // `syscall` leaves the address after it in rcx.
    if (instruction.mnemonic === Mnemonic.Syscall) slot.addRelative(LOAD_ADDRESS_INTO_RCX, instruction.nextIP);
    slot.addRelative(JUMP, instruction.nextIP);
  }
  return slot;
}

function steppingFor({ instruction }: Source): number {
  const { mnemonic } = instruction;
  const isInt80 = mnemonic === Mnemonic.Int && instruction.immediate8 === 0x80;
  if (isInt80 || mnemonic === Mnemonic.Syscall || mnemonic === Mnemonic.Sysenter) return Stepping.SystemCall;
  if ([Mnemonic.Pushf, Mnemonic.Pushfd, Mnemonic.Pushfq].includes(mnemonic)) return Stepping.PushesFlags;
  return instruction.isStringInstruction ? Stepping.Repeats : Stepping.Plain;
}

export function displace(bytes: Uint8Array, address: bigint, wordBits: WordBits): Displaced {
  return withDecoded(bytes, address, wordBits, (source) => ({ slot: slotFor(source), stepping: steppingFor(source) }));
}
