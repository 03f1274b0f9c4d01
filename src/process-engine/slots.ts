// A probed instruction runs out of line, in a slot of code that does the same and then jumps back.
import type * as Iced from 'iced-x86';
import { WordBits } from '../base/words';
import { decodeCommon, int32At } from '../x86/common';
import { decoding, iced } from '../x86/decode';

/** `Stub` in native/agent/layout.h: where its instructions start, how far each finds the stack lowered, and its size. */
const STUB = { before: [0, 5], after: [11, 18], redZone: 128, size: 26 } as const;

/** `Trampoline` in native/tracer/session/plan.h, which explains the fields. Addresses are link-time addresses. */
export class Slot {
  readonly code: number[] = [];
  readonly distances: { at: number; from: number; target: bigint }[] = [];
  readonly pointers: { at: number; target: bigint }[] = [];
  readonly points: { offset: number; address: bigint; pushed: number; isServed: boolean }[] = [];
  readonly calls: { at: number; trap: number }[] = [];
  private served?: bigint;

  /** Starts an instruction. A thread that stops before it is as good as at `address`. */
  add(bytes: Iterable<number>, address: bigint, pushed = 0): number {
    return this.addAt(bytes, { address, pushed, isServed: address === this.served });
  }

  /** An instruction that ends with the distance to `target`, and has no effect that the target can see. */
  addRelative(opcode: readonly number[], target: bigint): void {
    const offset = this.addAt([...opcode, 0, 0, 0, 0], { address: target, pushed: 0, isServed: false });
    this.endWithDistance(offset + opcode.length, target);
  }

  endWithDistance(at: number, target: bigint): void {
    this.distances.push({ at, from: at + 4, target });
  }

  /** Room for the call that runs the handlers of the instruction at `address`. */
  addStub(trap: number, address: bigint): void {
    const at = this.code.length;
    for (const offset of [...STUB.before, ...STUB.after]) {
      const [pushed, isServed] = [offset === 0 ? 0 : STUB.redZone, offset >= STUB.after[0]];
      this.points.push({ offset: at + offset, address, pushed, isServed });
    }
    this.calls.push({ at, trap });
    this.code.push(...new Uint8Array(STUB.size));
    this.served = address;
  }

  private addAt(bytes: Iterable<number>, point: Omit<Slot['points'][number], 'offset'>): number {
    const offset = this.code.length;
    this.points.push({ offset, ...point });
    this.code.push(...bytes);
    return offset;
  }
}

/** `Stepping` in native/tracer/session/plan.h. */
const Stepping = { Plain: 0, Repeats: 1, PushesFlags: 2, SystemCall: 3 } as const;

export interface Displaced {
  /** It has no code if the instruction must run in its own place. */
  readonly slot: Slot;
  readonly stepping: number;
}

const JUMP = [0xe9];
const LOAD_ADDRESS_INTO_RCX = [0x48, 0x8d, 0x0d];
const PUSH_CONSTANT = [0x68, 0, 0, 0, 0];
const PUSH_FROM_SLOT = [0xff, 0x35, 0, 0, 0, 0];
const SKIP_JUMP = [0xeb, 5];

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

/** `loop` and `jrcxz` have only a short form, which is made to land on a jump to their target. */
function addBranch(slot: Slot, { instruction, bytes }: Source): void {
  const { ip, nextIP, nearBranchTarget, isJccNear } = instruction;
  if (isJccNear || instruction.isJccShort) {
    const condition = bytes[bytes.length - (isJccNear ? 5 : 2)] & 0xf;
    slot.endWithDistance(slot.add([0x0f, 0x80 | condition, 0, 0, 0, 0], ip) + 2, nearBranchTarget);
    return;
  }
  slot.add([...bytes.subarray(0, -1), SKIP_JUMP.length], ip);
  slot.add(SKIP_JUMP, nextIP);
  slot.addRelative(JUMP, nearBranchTarget);
}

/** The jump that has this call's operand, once the return address is on the stack. */
function jumpFor({ instruction, wordBits }: Source): Uint8Array {
  const { Code, Encoder } = iced();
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
  const push = slot.add(wordBits === 64 ? PUSH_FROM_SLOT : PUSH_CONSTANT, instruction.ip);
  const jump = slot.code.length;
  if (instruction.isCallNear) slot.addRelative(JUMP, instruction.nearBranchTarget);
  else withDecoded(jumpFor(source), instruction.ip, wordBits, (each) => addCopy(slot, each, wordBits / 8));
  slot.pointers.push({ at: wordBits === 64 ? slot.code.length : push + 1, target: instruction.nextIP });
  if (wordBits === 32) return;
  slot.code[push + 2] = slot.code.length - jump;
  slot.code.push(...new Uint8Array(8));
}

function isStackPointer(register: Iced.Register): boolean {
  const { Register } = iced();
  return register === Register.RSP || register === Register.ESP;
}

/** Pushing the return address first would change or overwrite the operand. */
function readsBelowStack(call: Iced.Instruction): boolean {
  const { OpKind, Register } = iced();
  if (call.op0Kind === OpKind.Register) return isStackPointer(call.op0Register);
  const mayBeBelow = call.memoryIndex !== Register.None || BigInt.asIntN(32, call.memoryDisplacement) < 0n;
  return isStackPointer(call.memoryBase) && mayBeBelow;
}

function mustStayInPlace({ instruction, bytes, wordBits }: Source): boolean {
  const { Code, Mnemonic, OpKind, Register } = iced();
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

/** Says whether the code after it can run. */
function addInstruction(slot: Slot, source: Source): boolean {
  const { FlowControl, Mnemonic } = iced();
  const { instruction } = source;
  if (instruction.mnemonic === Mnemonic.Call) {
    addCall(slot, source);
    return false;
  }
  if (instruction.isJmpShortOrNear) {
    slot.addRelative(JUMP, instruction.nearBranchTarget);
    return false;
  }
  if (instruction.flowControl === FlowControl.ConditionalBranch) addBranch(slot, source);
  else addCopy(slot, source);
  // `syscall` leaves the address after it in rcx.
  if (instruction.mnemonic === Mnemonic.Syscall) slot.addRelative(LOAD_ADDRESS_INTO_RCX, instruction.nextIP);
  return true;
}

function slotFor(source: Source): Slot {
  const slot = new Slot();
  if (!mustStayInPlace(source) && addInstruction(slot, source)) slot.addRelative(JUMP, source.instruction.nextIP);
  return slot;
}

function steppingFor({ instruction }: Source): number {
  const { Mnemonic } = iced();
  const { mnemonic } = instruction;
  const isInt80 = mnemonic === Mnemonic.Int && instruction.immediate8 === 0x80;
  if (isInt80 || mnemonic === Mnemonic.Syscall || mnemonic === Mnemonic.Sysenter) return Stepping.SystemCall;
  if ([Mnemonic.Pushf, Mnemonic.Pushfd, Mnemonic.Pushfq].includes(mnemonic)) return Stepping.PushesFlags;
  return instruction.isStringInstruction ? Stepping.Repeats : Stepping.Plain;
}

/** For a common instruction that is no branch, what copies it to a slot. That spares most runs the load of iced-x86. */
function plainCopy(bytes: Uint8Array, address: bigint, wordBits: WordBits): ((slot: Slot) => void) | undefined {
  const common = decodeCommon(bytes, 0, wordBits);
  if (common?.length !== bytes.length || (common.flow !== 'next' && common.flow !== 'return')) return undefined;
  const { length, relativeAt } = common;
  return (slot) => {
    const offset = slot.add(bytes, address);
    if (relativeAt === undefined) return;
    const target = BigInt.asUintN(64, address + BigInt(length + int32At(bytes, relativeAt)));
    slot.distances.push({ at: offset + relativeAt, from: offset + length, target });
  };
}

export function displace(bytes: Uint8Array, address: bigint, wordBits: WordBits): Displaced {
  const copy = plainCopy(bytes, address, wordBits);
  if (copy) {
    const slot = new Slot();
    copy(slot);
    slot.addRelative(JUMP, address + BigInt(bytes.length));
    return { slot, stepping: Stepping.Plain };
  }
  return withDecoded(bytes, address, wordBits, (source) => ({ slot: slotFor(source), stepping: steppingFor(source) }));
}

/** One of the instructions that a jump replaces, and the number of its trap if it is probed. */
export interface Replaced {
  readonly address: bigint;
  readonly bytes: Uint8Array;
  readonly trap?: number;
}

/** Before a signal is delivered, a thread is stepped out of a jump's slot. That must be quick, and leave no trace. */
function canBeReplaced(source: Source): boolean {
  const { FlowControl, Mnemonic, OpKind, Register } = iced();
  const { flowControl, mnemonic, op0Kind, op0Register } = source.instruction;
  if ([FlowControl.Interrupt, FlowControl.Exception, FlowControl.XbeginXabortXend].includes(flowControl)) return false;
  if ([Mnemonic.Popf, Mnemonic.Popfq, Mnemonic.Hlt, Mnemonic.Iretq, Mnemonic.Retf].includes(mnemonic)) return false;
  const loadsStackSegment = op0Kind === OpKind.Register && op0Register === Register.SS;
  return !loadsStackSegment && !mustStayInPlace(source) && steppingFor(source) === Stepping.Plain;
}

/** The slot of a jump in 64-bit code. There is none if one of the instructions cannot run in it. */
export function jumpSlot(instructions: readonly Replaced[]): Slot | undefined {
  const slot = new Slot();
  for (const [index, { address, bytes, trap }] of instructions.entries()) {
    const isLast = index === instructions.length - 1;
    const copy = plainCopy(bytes, address, 64);
    if (copy) {
      if (trap !== undefined) slot.addStub(trap, address);
      copy(slot);
      if (isLast) slot.addRelative(JUMP, address + BigInt(bytes.length));
      continue;
    }
    const isAdded = withDecoded(bytes, address, 64, (source) => {
      if (!canBeReplaced(source)) return false;
      if (trap !== undefined) slot.addStub(trap, address);
      if (addInstruction(slot, source) && isLast) slot.addRelative(JUMP, source.instruction.nextIP);
      return true;
    });
    if (!isAdded) return undefined;
  }
  return slot;
}
