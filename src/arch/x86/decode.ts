// Instruction boundaries and flow: from a table for common instructions, and from iced-x86 for the rest.
import { setFlagsFromString } from 'node:v8';
import type * as Iced from 'iced-x86';
import { UserError } from '../../support/base/errors';
import { NO_WASM_GUARD } from '../../support/base/node-flags';
import { WordBits } from '../../support/base/words';
import { limitOf } from '../../support/system/processes';
import { Flow, decodeCommon, isCutShort } from './common';

export const MAX_INSTRUCTION_LENGTH = 15;

export interface Decoded {
  readonly address: bigint;
  readonly length: number;
  readonly flow: Flow;
  /** Where a direct call, jump or branch goes. */
  readonly target?: bigint;
}

let library: typeof Iced | undefined;

const load = (): typeof Iced => module.require('iced-x86') as typeof Iced;

/** Under `ulimit -v`, caps WebAssembly's memory: V8 would reserve nearly all the address space, and later run out. */
function loadWithinLimit(): typeof Iced {
  const [MOST_PAGES, DEFAULT_PAGES] = [4096, 2 ** 32 - 1];
  setFlagsFromString(`--wasm-max-mem-pages=${MOST_PAGES}`);
  try {
    return load();
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new UserError(
      `the instruction decoder does not fit in the address space; raise "ulimit -v", or use Node 20.15 or later with NODE_OPTIONS=${NO_WASM_GUARD}`,
    );
  } finally {
    // The code cache holds only under the flags that it was made with.
    setFlagsFromString(`--wasm-max-mem-pages=${DEFAULT_PAGES}`);
  }
}

/** Loading iced-x86 takes some 40 ms, which a run that meets only common instructions does not pay. */
export function iced(): typeof Iced {
  return (library ??= limitOf(process.pid, 'address space') === Infinity ? load() : loadWithinLimit());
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

/** Gives the action the first instruction in the bytes, which is freed when the action returns. */
export function withInstruction<T>(
  bytes: Uint8Array,
  address: bigint,
  wordBits: WordBits,
  action: (instruction: Iced.Instruction) => T,
): T {
  return decoding(bytes, address, wordBits, (decoder, instruction) => {
    decoder.decodeOut(instruction);
    return action(instruction);
  });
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

/** Decodes the first instruction with iced-x86, which knows every encoding. */
export function decodeInFull(bytes: Uint8Array, address: bigint, wordBits: WordBits): Decoded {
  return decoding(bytes, address, wordBits, (decoder, instruction) => decodeNext(decoder, instruction, address));
}

/** Decodes the instruction at the decoder's position, which is `address`. */
function decodeNext(decoder: Iced.Decoder, instruction: Iced.Instruction, address: bigint): Decoded {
  decoder.ip = address;
  decoder.decodeOut(instruction);
  const flow = flowOf(instruction);
  const isDirect = flow === 'jump' || flow === 'branch' || (flow === 'call' && instruction.isCallNear);
  return { address, length: instruction.length, flow, target: isDirect ? instruction.nearBranchTarget : undefined };
}

function commonAt(bytes: Uint8Array, at: number, address: bigint, wordBits: WordBits): Decoded | undefined {
  const common = decodeCommon(bytes, at, wordBits);
  if (!common) return undefined;
  const { length, flow, distance } = common;
  const target = distance === undefined ? undefined : BigInt.asUintN(64, address + BigInt(length + distance));
  return { address, length, flow, target };
}

function decodeIfCommon(bytes: Uint8Array, at: number, address: bigint, wordBits: WordBits): Decoded | undefined {
  const common = commonAt(bytes, at, address, wordBits);
  if (common || !isCutShort(bytes, at, wordBits)) return common;
  return { address, length: bytes.length - at, flow: 'invalid', target: undefined };
}

export function decodeOne(bytes: Uint8Array, address: bigint, wordBits: WordBits): Decoded {
  return decodeIfCommon(bytes, 0, address, wordBits) ?? decodeInFull(bytes, address, wordBits);
}

/** The length of the `nop` or `int3` that the 64-bit code starts with; 0 for any other instruction. */
function paddingAt(bytes: Uint8Array): number {
  const common = decodeCommon(bytes, 0, 64);
  if (common) return common.isPadding ? common.length : 0;
  const { Mnemonic } = iced();
  return withInstruction(bytes.subarray(0, MAX_INSTRUCTION_LENGTH), 0n, 64, (instruction) =>
    instruction.mnemonic === Mnemonic.Nop || instruction.mnemonic === Mnemonic.Int3 ? instruction.length : 0,
  );
}

/** How many bytes of `nop` and `int3` the 64-bit code starts with. It looks no further once it has found `enough`. */
export function paddingLength(bytes: Uint8Array, enough: number): number {
  let length = 0;
  while (length < Math.min(enough, bytes.length)) {
    const more = paddingAt(bytes.subarray(length));
    if (more === 0) break;
    length += more;
  }
  return length;
}

export function fallsThrough({ flow }: Decoded): boolean {
  return flow === 'next' || flow === 'call' || flow === 'branch';
}

/**
 * A linear sweep: visits the instructions in order. What follows a jump may be padding or data, so there an
 * instruction that would run over the target of an earlier branch is left out, and decoding starts again at the target.
 */
export function sweep(bytes: Uint8Array, start: bigint, wordBits: WordBits, visit: (each: Decoded) => void): void {
  const isTarget = new Uint8Array(bytes.length);
  let [at, reached] = [0, true];
  /** Goes on to the end, or to an instruction that `decodeHere` does not know. */
  const goOn = (decodeHere: (address: bigint) => Decoded | undefined): void => {
    while (at < bytes.length) {
      const decoded = decodeHere(start + BigInt(at));
      if (!decoded) return;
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
  };
  goOn((address) => decodeIfCommon(bytes, at, address, wordBits));
  if (at >= bytes.length) return;
  decoding(bytes, start, wordBits, (decoder, instruction) =>
    goOn((address) => {
      const common = commonAt(bytes, at, address, wordBits);
      if (common) return common;
      decoder.position = at;
      return decodeNext(decoder, instruction, address);
    }),
  );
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
