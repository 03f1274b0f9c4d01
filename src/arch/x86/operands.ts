// What can be told about the addresses that code uses, without running it.
import type * as Iced from 'iced-x86';
import { WordBits } from '../../support/base/words';
import { decoding, iced } from './decode';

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
