// A probed instruction is displaced to a trampoline: code that has the same effect and then jumps back.
import type * as Iced from 'iced-x86';
import { WordBits } from '../../support/base/words';
import { decodeCommon, int32At } from '../../arch/x86/common';
import { decoding, iced } from '../../arch/x86/decode';

/** `Stub` in native/agent/layout.h: the offsets of its instructions, how far it lowers the stack, and its size. */
const STUB = { before: [0, 5], after: [11, 18], redZone: 128, size: 26 } as const;

/** `Trampoline` in native/tracer/session/plan.h, which explains the fields. Addresses are link-time addresses. */
export class Trampoline {
  readonly code: number[] = [];
  readonly distances: { at: number; from: number; target: bigint }[] = [];
  readonly pointers: { at: number; target: bigint }[] = [];
  readonly positions: { offset: number; address: bigint; pushed: number; isServed: boolean }[] = [];
  readonly calls: { at: number; probed: number }[] = [];
  private served?: bigint;

  /** Adds an instruction, and gives its offset. A thread that stops before it is in the same state as at `address`. */
  add(bytes: ArrayLike<number>, address: bigint, pushed = 0): number {
    return this.addAt(bytes, address, pushed, address === this.served);
  }

  /** Adds an instruction that ends with the distance to `target`, and has no effect that the process can see. */
  addRelative(opcode: readonly number[], target: bigint): void {
    const offset = this.addAt([...opcode, 0, 0, 0, 0], target, 0, false);
    this.endWithDistance(offset + opcode.length, target);
  }

  endWithDistance(at: number, target: bigint): void {
    this.distances.push({ at, from: at + 4, target });
  }

  /** Reserves room for the stub that runs the handlers of the instruction at `address`. */
  addStub(probed: number, address: bigint): void {
    const at = this.code.length;
    for (const offset of [...STUB.before, ...STUB.after]) {
      const pushed = offset === 0 ? 0 : STUB.redZone;
      this.positions.push({ offset: at + offset, address, pushed, isServed: offset >= STUB.after[0] });
    }
    this.calls.push({ at, probed });
    for (let left = STUB.size; left > 0; left--) this.code.push(0);
    this.served = address;
  }

  private addAt(bytes: ArrayLike<number>, address: bigint, pushed: number, isServed: boolean): number {
    const offset = this.code.length;
    this.positions.push({ offset, address, pushed, isServed });
    for (let at = 0; at < bytes.length; at++) this.code.push(bytes[at]);
    return offset;
  }
}

/** `Stepping` in native/tracer/session/plan.h. */
const Stepping = { Plain: 0, Repeats: 1, PushesFlags: 2, SystemCall: 3 } as const;

interface Displaced {
  /** It has no code if the instruction must run at its own address. */
  readonly trampoline: Trampoline;
  readonly stepping: number;
}

const JUMP = [0xe9];
const LOAD_ADDRESS_INTO_RCX = [0x48, 0x8d, 0x0d];
const PUSH_CONSTANT = [0x68, 0, 0, 0, 0];
const PUSH_FROM_TRAMPOLINE = [0xff, 0x35, 0, 0, 0, 0];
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

function addCopy(trampoline: Trampoline, { instruction, bytes, displacementOffset }: Source, pushed = 0): void {
  const offset = trampoline.add(bytes, instruction.ip, pushed);
  if (!instruction.isIpRelMemoryOperand) return;
  const target = instruction.ipRelMemoryAddress;
  trampoline.distances.push({ at: offset + displacementOffset, from: offset + bytes.length, target });
}

/** `loop` and `jrcxz` have only a short form, which is made to land on a jump to their target. */
function addBranch(trampoline: Trampoline, { instruction, bytes }: Source): void {
  const { ip, nextIP, nearBranchTarget, isJccNear } = instruction;
  if (isJccNear || instruction.isJccShort) {
    const condition = bytes[bytes.length - (isJccNear ? 5 : 2)] & 0xf;
    const offset = trampoline.add([0x0f, 0x80 | condition, 0, 0, 0, 0], ip);
    trampoline.endWithDistance(offset + 2, nearBranchTarget);
    return;
  }
  trampoline.add([...bytes.subarray(0, -1), SKIP_JUMP.length], ip);
  trampoline.add(SKIP_JUMP, nextIP);
  trampoline.addRelative(JUMP, nearBranchTarget);
}

/** Encodes a jump with this indirect call's operand, adjusted for the return address that has been pushed. */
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

/** A displaced call pushes its original return address, so that callees and unwinders never see the trampoline. */
function addCall(trampoline: Trampoline, source: Source): void {
  const { instruction, wordBits } = source;
  const push = trampoline.add(wordBits === 64 ? PUSH_FROM_TRAMPOLINE : PUSH_CONSTANT, instruction.ip);
  const jump = trampoline.code.length;
  if (instruction.isCallNear) trampoline.addRelative(JUMP, instruction.nearBranchTarget);
  else withDecoded(jumpFor(source), instruction.ip, wordBits, (each) => addCopy(trampoline, each, wordBits / 8));
  trampoline.pointers.push({ at: wordBits === 64 ? trampoline.code.length : push + 1, target: instruction.nextIP });
  if (wordBits === 32) return;
  trampoline.code[push + 2] = trampoline.code.length - jump;
  trampoline.code.push(...new Uint8Array(8));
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

/** Gives false if control never reaches the code after the instruction. */
function addInstruction(trampoline: Trampoline, source: Source): boolean {
  const { FlowControl, Mnemonic } = iced();
  const { instruction } = source;
  if (instruction.mnemonic === Mnemonic.Call) {
    addCall(trampoline, source);
    return false;
  }
  if (instruction.isJmpShortOrNear) {
    trampoline.addRelative(JUMP, instruction.nearBranchTarget);
    return false;
  }
  if (instruction.flowControl === FlowControl.ConditionalBranch) addBranch(trampoline, source);
  else addCopy(trampoline, source);
  // `syscall` leaves the address after it in rcx.
  if (instruction.mnemonic === Mnemonic.Syscall) trampoline.addRelative(LOAD_ADDRESS_INTO_RCX, instruction.nextIP);
  return true;
}

function trampolineFor(source: Source): Trampoline {
  const trampoline = new Trampoline();
  if (!mustStayInPlace(source) && addInstruction(trampoline, source))
    trampoline.addRelative(JUMP, source.instruction.nextIP);
  return trampoline;
}

function steppingFor({ instruction }: Source): number {
  const { Mnemonic } = iced();
  const { mnemonic } = instruction;
  const isInt80 = mnemonic === Mnemonic.Int && instruction.immediate8 === 0x80;
  if (isInt80 || mnemonic === Mnemonic.Syscall || mnemonic === Mnemonic.Sysenter) return Stepping.SystemCall;
  if ([Mnemonic.Pushf, Mnemonic.Pushfd, Mnemonic.Pushfq].includes(mnemonic)) return Stepping.PushesFlags;
  return instruction.isStringInstruction ? Stepping.Repeats : Stepping.Plain;
}

/** A function that copies the instruction, if it is common and no branch. Most runs then need not load iced-x86. */
function plainCopy(
  bytes: Uint8Array,
  address: bigint,
  wordBits: WordBits,
): ((trampoline: Trampoline) => void) | undefined {
  const common = decodeCommon(bytes, 0, wordBits);
  if (common?.length !== bytes.length || (common.flow !== 'next' && common.flow !== 'return')) return undefined;
  const { length, relativeAt } = common;
  return (trampoline) => {
    const offset = trampoline.add(bytes, address);
    if (relativeAt === undefined) return;
    const target = BigInt.asUintN(64, address + BigInt(length + int32At(bytes, relativeAt)));
    trampoline.distances.push({ at: offset + relativeAt, from: offset + length, target });
  };
}

export function displace(bytes: Uint8Array, address: bigint, wordBits: WordBits): Displaced {
  const copy = plainCopy(bytes, address, wordBits);
  if (copy) {
    const trampoline = new Trampoline();
    copy(trampoline);
    trampoline.addRelative(JUMP, address + BigInt(bytes.length));
    return { trampoline, stepping: Stepping.Plain };
  }
  return withDecoded(bytes, address, wordBits, (source) => ({
    trampoline: trampolineFor(source),
    stepping: steppingFor(source),
  }));
}

/** An instruction that a jump replaces. If it is probed, `probed` is its index in `TracedModule.instructions`. */
interface Replaced {
  readonly address: bigint;
  readonly bytes: Uint8Array;
  readonly probed?: number;
}

/** A thread is single-stepped out of a jump's trampoline before it gets a signal. That must be brief, and invisible. */
function canBeReplaced(source: Source): boolean {
  const { FlowControl, Mnemonic, OpKind, Register } = iced();
  const { flowControl, mnemonic, op0Kind, op0Register } = source.instruction;
  if ([FlowControl.Interrupt, FlowControl.Exception, FlowControl.XbeginXabortXend].includes(flowControl)) return false;
  if ([Mnemonic.Popf, Mnemonic.Popfq, Mnemonic.Hlt, Mnemonic.Iretq, Mnemonic.Retf].includes(mnemonic)) return false;
  const loadsStackSegment = op0Kind === OpKind.Register && op0Register === Register.SS;
  return !loadsStackSegment && !mustStayInPlace(source) && steppingFor(source) === Stepping.Plain;
}

/** The trampoline of a jump in 64-bit code. There is none if one of the instructions cannot run in it. */
export function jumpTrampoline(instructions: readonly Replaced[]): Trampoline | undefined {
  const trampoline = new Trampoline();
  for (const [index, { address, bytes, probed }] of instructions.entries()) {
    const isLast = index === instructions.length - 1;
    const copy = plainCopy(bytes, address, 64);
    if (copy) {
      if (probed !== undefined) trampoline.addStub(probed, address);
      copy(trampoline);
      if (isLast) trampoline.addRelative(JUMP, address + BigInt(bytes.length));
      continue;
    }
    const isAdded = withDecoded(bytes, address, 64, (source) => {
      if (!canBeReplaced(source)) return false;
      if (probed !== undefined) trampoline.addStub(probed, address);
      if (addInstruction(trampoline, source) && isLast) trampoline.addRelative(JUMP, source.instruction.nextIP);
      return true;
    });
    if (!isAdded) return undefined;
  }
  return trampoline;
}
