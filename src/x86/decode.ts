// Instruction boundaries and flow, from iced-x86.
import type * as Iced from 'iced-x86';
import { WordBits } from '../base/words';

export const MAX_INSTRUCTION_LENGTH = 15;

/** How control leaves an instruction. After a `stop` (`ud2`, `hlt`, `int3`) compilers expect it not to go on. */
export type Flow = 'next' | 'call' | 'jump' | 'branch' | 'indirectJump' | 'return' | 'stop' | 'invalid';

export interface Decoded {
  readonly address: bigint;
  readonly length: number;
  readonly flow: Flow;
  /** Where a direct call, jump or branch goes. */
  readonly target?: bigint;
}

let library: typeof Iced | undefined;

/** Loading it takes some 40 ms, which commands that decode nothing do not pay. */
export function iced(): typeof Iced {
  return (library ??= module.require('iced-x86') as typeof Iced);
}

/** Gives the action a decoder and an instruction to decode into. Both live in WebAssembly memory, and end with it. */
export function decoding<T>(
  bytes: Uint8Array,
  address: bigint,
  wordBits: WordBits,
  action: (decoder: Iced.Decoder, instruction: Iced.Instruction) => T,
): T {
  const { Decoder, DecoderOptions, Instruction } = iced();
  const decoder = new Decoder(wordBits, bytes, DecoderOptions.None);
  const instruction = new Instruction();
  try {
    decoder.ip = address;
    return action(decoder, instruction);
  } finally {
    instruction.free();
    decoder.free();
  }
}

function flowOf(instruction: Iced.Instruction): Flow {
  const { FlowControl, Mnemonic } = iced();
  switch (instruction.flowControl) {
    case FlowControl.Call:
    case FlowControl.IndirectCall:
      return 'call';
    case FlowControl.UnconditionalBranch:
      return instruction.isJmpFar ? 'indirectJump' : 'jump';
    case FlowControl.ConditionalBranch:
      return 'branch';
    case FlowControl.XbeginXabortXend:
      return instruction.mnemonic === Mnemonic.Xbegin ? 'branch' : 'next';
    case FlowControl.IndirectBranch:
      return 'indirectJump';
    case FlowControl.Return:
      return instruction.mnemonic === Mnemonic.Ret ? 'return' : 'indirectJump';
    case FlowControl.Exception:
      return instruction.isInvalid ? 'invalid' : 'stop';
    default:
      return instruction.mnemonic === Mnemonic.Hlt || instruction.mnemonic === Mnemonic.Int3 ? 'stop' : 'next';
  }
}

/** Decodes the instruction at the decoder's position, which is `address`. */
function decodeNext(decoder: Iced.Decoder, instruction: Iced.Instruction, address: bigint): Decoded {
  decoder.ip = address;
  decoder.decodeOut(instruction);
  const flow = flowOf(instruction);
  const isDirect = flow === 'jump' || flow === 'branch' || (flow === 'call' && instruction.isCallNear);
  return { address, length: instruction.length, flow, target: isDirect ? instruction.nearBranchTarget : undefined };
}

export function decodeOne(bytes: Uint8Array, address: bigint, wordBits: WordBits): Decoded {
  return decoding(bytes, address, wordBits, (decoder, instruction) => decodeNext(decoder, instruction, address));
}

/** How many bytes of `nop` and `int3` the 64-bit code starts with. It looks no further once it has found `enough`. */
export function paddingLength(bytes: Uint8Array, enough: number): number {
  const { Mnemonic } = iced();
  return decoding(bytes, 0n, 64, (decoder, instruction) => {
    let length = 0;
    for (; length < enough; length += instruction.length) {
      decoder.decodeOut(instruction);
      if (instruction.mnemonic !== Mnemonic.Nop && instruction.mnemonic !== Mnemonic.Int3) break;
    }
    return length;
  });
}

export function fallsThrough({ flow }: Decoded): boolean {
  return flow === 'next' || flow === 'call' || flow === 'branch';
}

/**
 * The instructions of code that starts with one, in order. What follows a jump may be padding or data, so there an
 * instruction that would run over the target of an earlier branch is left out, and decoding starts again at the target.
 */
export function sweep(bytes: Uint8Array, start: bigint, wordBits: WordBits, visit: (each: Decoded) => void): void {
  const isTarget = new Uint8Array(bytes.length);
  decoding(bytes, start, wordBits, (decoder, instruction) => {
    let reached = true;
    for (let at = 0; at < bytes.length;) {
      decoder.position = at;
      const decoded = decodeNext(decoder, instruction, start + BigInt(at));
      reached ||= isTarget[at] === 1;
      const overrun = reached ? -1 : isTarget.subarray(at, at + decoded.length).indexOf(1);
      if (overrun > 0) {
        at += overrun;
        continue;
      }
      visit(decoded);
      if (decoded.target !== undefined) isTarget[Number(decoded.target - start)] = 1;
      reached &&= fallsThrough(decoded);
      at += decoded.flow === 'invalid' ? 1 : decoded.length;
    }
  });
}

/** For each byte of code that starts with an instruction: the length of the instruction that starts there, or 0. */
export function instructionLengths(bytes: Uint8Array, wordBits: WordBits): Uint8Array {
  const lengths = new Uint8Array(bytes.length);
  sweep(bytes, 0n, wordBits, ({ address, length, flow }) => {
    if (flow !== 'invalid') lengths[Number(address)] = length;
  });
  return lengths;
}

/** The offsets at which the instructions before and after `offset` start. */
export function boundariesAround(lengths: Uint8Array, offset: number): [number, number] {
  let before = offset;
  while (before > 0 && lengths[before] === 0) before--;
  let after = offset + 1;
  while (after < lengths.length && lengths[after] === 0) after++;
  return [before, after];
}
