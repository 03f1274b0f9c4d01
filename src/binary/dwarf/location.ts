// Where an object is at one address, in terms of the registers there.
import { WordBits } from '../../support/base/words';
import { Storage } from '../ctypes/storage';
import { Fetch } from '../../model/program/binding';
import { Handle } from './addon';
import { Term, Unavailable, constant, register } from './term';

export type ObjectLocation =
  | { readonly kind: 'memory'; readonly address: Term }
  | { readonly kind: 'value'; readonly value: Term }
  /** Least significant first; a piece with no location was optimised out. */
  | { readonly kind: 'pieces'; readonly pieces: readonly { bitSize: number; location?: ObjectLocation }[] }
  /** DW_OP_implicit_pointer: the pointer was optimised out, but the variable that it points to was not. */
  | { readonly kind: 'pointerTo'; readonly target: Handle };

const numbered = (name: string, first: number, count: number): string[] =>
  Array.from({ length: count }, (_, index) => `${name}${first + index}`);

/** By DWARF's numbers, from the System V ABIs. */
const REGISTER_NAMES: Readonly<Record<WordBits, readonly string[]>> = {
  64: [...'rax rdx rcx rbx rsi rdi rbp rsp'.split(' '), ...numbered('r', 8, 8), 'rip', ...numbered('xmm', 0, 16)],
  32: [...'rax rcx rdx rbx rsp rbp rsi rdi rip'.split(' '), ...Array<string>(12).fill(''), ...numbered('xmm', 0, 8)],
};

export function registerName(number: bigint | number, wordBits: WordBits): string {
  const name = REGISTER_NAMES[wordBits].at(Number(number));
  if (!name) throw new Unavailable('is in an x87, MMX or AVX-512 register');
  return name;
}

function inWords(words: readonly Term[], wordBits: WordBits): ObjectLocation {
  if (words.length === 1) return { kind: 'value', value: words[0] };
  return { kind: 'pieces', pieces: words.map((value) => ({ bitSize: wordBits, location: { kind: 'value', value } })) };
}

export function inRegister(name: string, wordBits: WordBits): ObjectLocation {
  const length = name.startsWith('xmm') ? 128 / wordBits : 1;
  return inWords(
    Array.from({ length }, (_, word) => register(name, word)),
    wordBits,
  );
}

export function littleEndian(bytes: Uint8Array): bigint {
  return bytes.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
}

/** A constant object; a number stands for its 64 bits. */
export function asConstant(value: bigint | Uint8Array, wordBits: WordBits): ObjectLocation {
  const size = wordBits / 8;
  const bytes = typeof value === 'bigint' ? new Uint8Array(BigInt64Array.of(value).buffer) : value;
  const words = Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
    constant(littleEndian(bytes.subarray(index * size, (index + 1) * size))),
  );
  return inWords(words, wordBits);
}

/** Undefined if the object has no bits anywhere. */
export function storageOf(location: ObjectLocation | undefined, compile: (term: Term) => Fetch): Storage | undefined {
  switch (location?.kind) {
    case 'memory':
      return { kind: 'memory', address: compile(location.address) };
    case 'value':
      return { kind: 'value', value: compile(location.value) };
    case 'pieces': {
      const pieces = location.pieces.map((piece) => ({ ...piece, storage: storageOf(piece.location, compile) }));
      return pieces.some(({ storage }) => storage) ? { kind: 'pieces', pieces } : undefined;
    }
    default:
      return undefined;
  }
}
