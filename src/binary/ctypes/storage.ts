// Where a C object is, and the code that reads some of its bits.
import { WordBits } from '../../support/base/words';
import { Fetch } from '../../model/program/binding';
import { InstructionName } from '../../model/program/instructions';
import { Operation } from '../../model/program/program';
import { registerNamed } from '../../arch/x86/registers';

export interface Piece {
  readonly bitSize: number;
  /** Absent if the compiler dropped this part. */
  readonly storage?: Storage;
}

/** `address` and `value` leave one word. Each runs once and first, so an empty one stands for the top of the stack. */
export type Storage =
  | { readonly kind: 'memory'; readonly address: Fetch }
  /** A register or a computed value. Bits above the object's own may hold anything. */
  | { readonly kind: 'value'; readonly value: Fetch }
  /** An object that is spread over registers or memory, least significant part first. */
  | { readonly kind: 'pieces'; readonly pieces: readonly Piece[] };

export interface Bits {
  readonly offset: number;
  readonly size: number;
  readonly signed: boolean;
}

export function operation(op: InstructionName, operand: number | bigint = 0): Operation {
  return { op, operand: BigInt.asIntN(64, BigInt(operand)) };
}

export function pushRegister(name: string): Operation {
  const register = registerNamed(name);
  if (!register) throw new Error(`no register is named ${name}`);
  return operation('PushR', register.number);
}

export function addConstant(amount: number | bigint): Fetch {
  return BigInt(amount) === 0n ? [] : [operation('Push', amount), operation('Add')];
}

const LOADS: Readonly<Record<number, InstructionName>> = {
  1: 'PushMem8',
  2: 'PushMem16',
  4: 'PushMem32',
  8: 'PushMem64',
};

/** Replaces an address with the 1, 2, 4 or 8 bytes there. */
export function loadMemory(bytes: number): Operation {
  return operation(LOADS[bytes]);
}

/** Cuts the bits out of the word on top, of which the low `validBits` may be set. */
function extract({ offset, size, signed }: Bits, validBits: number, wordBits: WordBits): Fetch {
  const shift = offset === 0 ? [] : [operation('ShrN', offset)];
  if (signed && size < wordBits) return [...shift, operation('PblN', size)];
  return offset + size < validBits ? [...shift, operation('PzlN', size)] : shift;
}

/** Replaces the address on top with at most a word of bits. */
function load(bits: Bits, wordBits: WordBits): Fetch {
  const last = bits.offset + bits.size - 1;
  const widths = [8, 16, 32, 64].filter((width) => width <= wordBits);
  // An aligned unit never reaches into a page that the object does not.
  const aligned = widths.find((width) => Math.floor(bits.offset / width) === Math.floor(last / width));
  const offset = bits.offset % (aligned ?? 8);
  const width = aligned ?? widths.find((each) => offset + bits.size <= each && offset + bits.size > each - 8);
  if (width !== undefined) {
    const read = [...addConstant((bits.offset - offset) / 8), loadMemory(width / 8)];
    return [...read, ...extract({ ...bits, offset }, width, wordBits)];
  }
  // A packed field that no single read covers exactly.
  const lowSize = wordBits - (bits.offset % wordBits) < bits.size ? wordBits - (bits.offset % wordBits) : 8 - offset;
  return [...loadHalves(bits, lowSize, wordBits), operation('Xchg'), operation('ShlN', lowSize), operation('Or')];
}

function halves({ offset, size, signed }: Bits, lowSize: number): [high: Bits, low: Bits] {
  return [
    { offset: offset + lowSize, size: size - lowSize, signed },
    { offset, size: lowSize, signed: false },
  ];
}

/** `address → high low` */
function loadHalves(bits: Bits, lowSize: number, wordBits: WordBits): Fetch {
  const [high, low] = halves(bits, lowSize).map((half) => load(half, wordBits));
  return [operation('DupN', 2), ...high, operation('Xchg'), ...low];
}

function readPieces(pieces: readonly Piece[], bits: Bits, wordBits: WordBits): Fetch | undefined {
  let start = 0;
  for (const { bitSize, storage } of pieces) {
    const room = start + bitSize - bits.offset;
    if (room >= bits.size) return storage && readBits(storage, { ...bits, offset: bits.offset - start }, wordBits);
    if (room > 0) {
      const [high, low] = halves(bits, room).map((half) => readPieces(pieces, half, wordBits));
      return high && low && [...high, operation('ShlN', room), ...low, operation('Or')];
    }
    start += bitSize;
  }
  return undefined;
}

/** Leaves the bits as one word, or if they need two the high and then the low. Undefined if some are not there. */
export function readBits(storage: Storage, bits: Bits, wordBits: WordBits): Fetch | undefined {
  const wide = bits.size > wordBits;
  if (storage.kind === 'memory') {
    return [...storage.address, ...(wide ? loadHalves(bits, wordBits, wordBits) : load(bits, wordBits))];
  }
  if (storage.kind === 'value') {
    const present = bits.offset >= 0 && bits.offset + bits.size <= wordBits;
    return present ? [...storage.value, ...extract(bits, wordBits, wordBits)] : undefined;
  }
  if (!wide) return bits.offset < 0 ? undefined : readPieces(storage.pieces, bits, wordBits);
  const [high, low] = halves(bits, wordBits).map((half) => readBits(storage, half, wordBits));
  return high && low && [...high, ...low];
}
