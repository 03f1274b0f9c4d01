// Finds code that reads its own return address, as `setjmp`, `vfork` and `dlsym` do.
import { DWARF_FRAME_POINTER, DWARF_STACK_POINTER } from '../../../arch/x86/conventions';
import { effectsOf } from '../../../arch/x86/effects';
import { Body } from './body';
import { UserModule } from './module';

const [LOAD, PUSH_MEMORY, POP_REGISTER] = [0x8b, 0xff, 0x58];
/** The high half of its byte. */
const REX = 4;

/** A quick test, which spares most instructions the full decoder. */
function mayLoadWord(bytes: Uint8Array, is64Bit: boolean): boolean {
  const opcode = bytes[is64Bit && bytes[0] >> 4 === REX ? 1 : 0];
  return opcode === LOAD || opcode === PUSH_MEMORY || (opcode & ~7) === POP_REGISTER;
}

export function readsReturnAddress({ file: { wordBits }, code }: UserModule, { extent, instructions }: Body): boolean {
  const bytes = code.bytesOf(extent);
  const bases = new Map<number | undefined, string>([
    [DWARF_STACK_POINTER[wordBits], 'rsp'],
    [DWARF_FRAME_POINTER[wordBits], 'rbp'],
  ]);
  // Of code with no frame information, only that which has pushed nothing is understood.
  const unframed = { register: DWARF_STACK_POINTER[wordBits], offset: wordBits / 8 };
  return instructions.some(({ address, length, flow }) => {
    const offset = Number(address - extent.start);
    const instruction = bytes.subarray(offset, offset + length);
    if (flow !== 'next' || !mayLoadWord(instruction, wordBits === 64)) return false;
    const frame = code.frameAddressAt(address) ?? (offset === 0 ? unframed : undefined);
    const [effect] = frame ? effectsOf(instruction, wordBits) : [];
    if (!frame || effect?.kind !== 'copy' || effect.from.kind !== 'memory') return false;
    const { base, displacement } = effect.from;
    return base === bases.get(frame.register) && Number(displacement) === frame.offset - wordBits / 8;
  });
}
