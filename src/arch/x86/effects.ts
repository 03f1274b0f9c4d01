// What instructions do to data, as far as is needed to follow an argument through a function's prologue.
import type * as Iced from 'iced-x86';
import { WordBits } from '../../support/base/words';
import { iced, withInstruction } from './decode';

/** The low `size` bytes of a register, named by its 64-bit form, or of memory at a register plus a constant. */
export type Operand =
  | { readonly kind: 'register'; readonly name: string; readonly size: number }
  | { readonly kind: 'memory'; readonly base: string; readonly displacement: bigint; readonly size: number };

type Effect =
  | { readonly kind: 'copy'; readonly to: Operand; readonly from: Operand }
  /** The register `to` becomes `from` plus `amount`, or `from` masked by it. */
  | { readonly kind: 'add' | 'mask'; readonly to: Operand; readonly from: string; readonly amount: bigint }
  | { readonly kind: 'clobber'; readonly to: Operand };

const COPIES = /^V?mov(zx|sx|sxd|d|q|ss|sd|[au]p[sd]|dq[au]|lp[sd])?$/i;

function nameOf(register: Iced.Register): string {
  const { Register, RegisterExt } = iced();
  return Register[RegisterExt.fullRegister(register)].toLowerCase().replace('zmm', 'xmm');
}

function operandOf(instruction: Iced.Instruction, index: number, wordBits: WordBits): Operand | undefined {
  const { OpKind, Register, RegisterExt, MemorySizeExt } = iced();
  if (index >= instruction.opCount) return undefined;
  if (instruction.opKind(index) === OpKind.Register) {
    const register = instruction.opRegister(index);
    const isHighByte = register >= Register.AH && register <= Register.BH;
    return isHighByte ? undefined : { kind: 'register', name: nameOf(register), size: RegisterExt.size(register) };
  }
  const isPlain =
    instruction.opKind(index) === OpKind.Memory &&
    RegisterExt.isGPR(instruction.memoryBase) &&
    instruction.memoryIndex === Register.None &&
    instruction.segmentPrefix === Register.None;
  if (!isPlain) return undefined;
  const displacement = BigInt.asIntN(wordBits, BigInt(instruction.memoryDisplacement));
  const size = MemorySizeExt.size(instruction.memorySize);
  return { kind: 'memory', base: nameOf(instruction.memoryBase), displacement, size };
}

function immediateOf(instruction: Iced.Instruction, wordBits: WordBits): bigint | undefined {
  const { OpKind } = iced();
  const isImmediate = instruction.opCount === 2 && OpKind[instruction.op1Kind].startsWith('Immediate');
  return isImmediate ? BigInt.asIntN(wordBits, instruction.immediate(1)) : undefined;
}

function knownEffects(instruction: Iced.Instruction, wordBits: WordBits): Effect[] | undefined {
  const mnemonic = iced().Mnemonic[instruction.mnemonic];
  const size = wordBits / 8;
  const [to, from] = [0, 1].map((index) => operandOf(instruction, index, wordBits));
  const amount = immediateOf(instruction, wordBits);
  const top: Operand = { kind: 'memory', base: 'rsp', displacement: 0n, size };
  const moveStack = (by: number): Effect => ({
    kind: 'add',
    to: { kind: 'register', name: 'rsp', size },
    from: 'rsp',
    amount: BigInt(by),
  });
  // 32-bit code finds its own address by calling the next instruction.
  if (wordBits === 32 && instruction.isCallNear && instruction.nearBranchTarget === instruction.nextIP)
    return [moveStack(-size)];
  if (mnemonic === 'Call') return [];
  if (mnemonic === 'Push') {
    const below = { ...top, displacement: BigInt(-size) };
    return [to ? { kind: 'copy', to: below, from: to } : { kind: 'clobber', to: below }, moveStack(-size)];
  }
  if (!to) return undefined;
  if (mnemonic === 'Pop') return [{ kind: 'copy', to, from: top }, moveStack(size)];
  const x87: Operand = { kind: 'register', name: 'st0', size: to.size };
  if (mnemonic === 'Fld' && to.kind === 'memory') return [{ kind: 'copy', to: x87, from: to }];
  if (mnemonic === 'Fstp' && to.kind === 'memory') return [{ kind: 'copy', to, from: x87 }];
  if (from && instruction.opCount === 2 && COPIES.test(mnemonic)) return [{ kind: 'copy', to, from }];
  if (to.kind !== 'register') return undefined;
  // clang keeps only the low bit of a bool, whose other bits the caller has cleared.
  if (mnemonic === 'And' && to.size === 1 && amount === 1n) return [{ kind: 'copy', to, from: to }];
  if (to.size !== size) return undefined;
  if (mnemonic === 'Lea' && from?.kind === 'memory') {
    return [{ kind: 'add', to, from: from.base, amount: from.displacement }];
  }
  if (amount === undefined) return undefined;
  if (mnemonic === 'And') return [{ kind: 'mask', to, from: to.name, amount }];
  if (mnemonic !== 'Add' && mnemonic !== 'Sub') return undefined;
  return [{ kind: 'add', to, from: to.name, amount: mnemonic === 'Add' ? amount : -amount }];
}

function clobbers(instruction: Iced.Instruction, wordBits: WordBits): Effect[] {
  const { InstructionInfoFactory, OpAccess } = iced();
  const writes = (access: Iced.OpAccess): boolean => OpAccess[access].includes('Write');
  const factory = new InstructionInfoFactory();
  const info = factory.info(instruction);
  const used: Iced.UsedRegister[] = info.usedRegisters();
  const written = used
    .filter(({ access }) => writes(access))
    .map(({ register }): Operand => ({ kind: 'register', name: nameOf(register), size: wordBits / 8 }));
  const first = writes(info.op0Access) ? operandOf(instruction, 0, wordBits) : undefined;
  for (const each of [...used, info, factory]) each.free();
  return [...(first?.kind === 'memory' ? [first] : []), ...written].map((to) => ({ kind: 'clobber', to }));
}

/** The effects, in order, of the instruction that the bytes start with. Those of a called function are left out. */
export function effectsOf(bytes: Uint8Array, wordBits: WordBits): Effect[] {
  return withInstruction(
    bytes,
    0n,
    wordBits,
    (instruction) => knownEffects(instruction, wordBits) ?? clobbers(instruction, wordBits),
  );
}

/** `mov`, `nop`, `add`: what the instruction that the bytes start with does, whatever its operands. */
export function mnemonicOf(bytes: Uint8Array, wordBits: WordBits): string {
  return withInstruction(bytes, 0n, wordBits, (instruction) => iced().Mnemonic[instruction.mnemonic].toLowerCase());
}
