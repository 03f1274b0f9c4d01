// What can be told about the addresses that code uses, without running it.
import type * as Iced from 'iced-x86';
import { WordBits } from '../../support/base/words';
import { decoding, iced } from './decode';

/** The 32-bit constant in a memory operand, and what it counts from. One that counts from `rip` is made absolute. */
export interface Displacement {
  readonly from: 'zero' | 'thread' | 'register';
  readonly value: bigint;
}

/** Leaves out `lea` and indexed operands, whose constant may lie beside the object that they reach. */
export function displacementsIn(bytes: Uint8Array, start: bigint, wordBits: WordBits): Displacement[] {
  const { Mnemonic, Register } = iced();
  return decoding(bytes, start, wordBits, (decoder, instruction) => {
    const found: Displacement[] = [];
    while (decoder.canDecode) {
      decoder.decodeOut(instruction);
      const { memoryBase: base, segmentPrefix: segment } = instruction;
      if (instruction.memoryDisplSize < 4 || base === Register.ESP || base === Register.RSP) continue;
      if (instruction.mnemonic === Mnemonic.Lea || instruction.memoryIndex !== Register.None) continue;
      const value = BigInt.asIntN(wordBits, instruction.memoryDisplacement);
      if (segment === Register.FS || segment === Register.GS) found.push({ from: 'thread', value });
      else found.push({ from: base === Register.None || base === Register.RIP ? 'zero' : 'register', value });
    }
    return found;
  });
}

/** The constant that a `lea` or `mov` puts in a register, which may be an address. */
export function constantLoadedBy(instruction: Iced.Instruction): bigint | undefined {
  const { Mnemonic, OpKind } = iced();
  if (instruction.mnemonic === Mnemonic.Lea && instruction.isIpRelMemoryOperand) return instruction.ipRelMemoryAddress;
  const isWide = [OpKind.Immediate32, OpKind.Immediate32to64, OpKind.Immediate64].includes(instruction.op1Kind);
  return instruction.mnemonic === Mnemonic.Mov && isWide ? instruction.immediate(1) : undefined;
}

export function addressesLoadedBy(bytes: Uint8Array, start: bigint, wordBits: WordBits): bigint[] {
  return decoding(bytes, start, wordBits, (decoder, instruction) => {
    const addresses: bigint[] = [];
    while (decoder.canDecode) {
      decoder.decodeOut(instruction);
      const address = constantLoadedBy(instruction);
      if (address !== undefined) addresses.push(address);
    }
    return addresses;
  });
}
