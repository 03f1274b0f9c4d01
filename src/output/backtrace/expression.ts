// The DWARF expressions of call-frame information, which signal frames, PLT stubs and realigned stacks need.
import { WordBits } from '../../support/base/words';
import { Cursor } from '../../binary/elf/cursor';

/** A register or a word that is not known is undefined. */
export interface Thread {
  readonly wordBits: WordBits;
  readonly registers: readonly (bigint | undefined)[];
  wordAt(address: bigint): bigint | undefined;
}

const Op = {
  Deref: 0x06,
  Const1u: 0x08,
  Const8s: 0x0f,
  Constu: 0x10,
  Consts: 0x11,
  Dup: 0x12,
  Drop: 0x13,
  Over: 0x14,
  Swap: 0x16,
  PlusUconst: 0x23,
  Lit0: 0x30,
  Breg0: 0x70,
  Nop: 0x96,
} as const;
const NUMBERED_OPS = 32;
const LONGEST_EXPRESSION = 256;

/** The binary operators, by opcode. They take signed operands. */
const BINARY: Partial<Record<number, (a: bigint, b: bigint, bits: WordBits) => bigint | boolean>> = {
  0x1a: (a, b) => a & b,
  0x1c: (a, b) => a - b,
  0x1e: (a, b) => a * b,
  0x21: (a, b) => a | b,
  0x22: (a, b) => a + b,
  0x24: (a, b) => a << (b & 63n),
  0x25: (a, b, bits) => BigInt.asUintN(bits, a) >> (b & 63n),
  0x26: (a, b) => a >> (b & 63n),
  0x27: (a, b) => a ^ b,
  0x29: (a, b) => a === b,
  0x2a: (a, b) => a >= b,
  0x2b: (a, b) => a > b,
  0x2c: (a, b) => a <= b,
  0x2d: (a, b) => a < b,
  0x2e: (a, b) => a !== b,
};

/** `const1u` to `const8s` come in pairs, unsigned then signed. */
function constant(cursor: Cursor, op: number): bigint {
  const size = 1 << ((op - Op.Const1u) >> 1);
  let value = 0n;
  for (let index = 0; index < size; index++) value |= BigInt(cursor.unsigned(1)) << BigInt(index * 8);
  return op & 1 ? BigInt.asIntN(size * 8, value) : value;
}

/** Undefined if it reads an unknown register or word. Throws a RangeError if it is malformed or unsupported. */
export function evaluate(code: Buffer, thread: Thread, stack: bigint[]): bigint | undefined {
  if (code.length > LONGEST_EXPRESSION) throw new RangeError('an expression is too long');
  const { wordBits } = thread;
  const cursor = new Cursor(code, 0n, wordBits);
  const pop = (): bigint => {
    const value = stack.pop();
    if (value === undefined) throw new RangeError('an expression lacks an operand');
    return value;
  };
  const results = (op: number): (bigint | undefined)[] => {
    if (op >= Op.Lit0 && op < Op.Lit0 + NUMBERED_OPS) return [BigInt(op - Op.Lit0)];
    if (op >= Op.Breg0 && op < Op.Breg0 + NUMBERED_OPS) {
      const base = thread.registers.at(op - Op.Breg0);
      return [base === undefined ? undefined : base + BigInt(cursor.leb128(true))];
    }
    if (op >= Op.Const1u && op <= Op.Const8s) return [constant(cursor, op)];
    if (op === Op.Constu || op === Op.Consts) return [BigInt(cursor.leb128(op === Op.Consts))];
    if (op === Op.Nop) return [];
    const top = pop();
    if (op === Op.Deref) return [thread.wordAt(top)];
    if (op === Op.PlusUconst) return [top + BigInt(cursor.leb128())];
    if (op === Op.Dup) return [top, top];
    if (op === Op.Drop) return [];
    const below = pop();
    if (op === Op.Over) return [below, top, below];
    if (op === Op.Swap) return [top, below];
    const binary = BINARY[op];
    if (!binary) throw new RangeError('an operation is unknown');
    return [BigInt(binary(BigInt.asIntN(wordBits, below), BigInt.asIntN(wordBits, top), wordBits))];
  };
  while (cursor.at < code.length) {
    for (const value of results(cursor.unsigned(1))) {
      if (value === undefined) return undefined;
      stack.push(BigInt.asUintN(wordBits, value));
    }
  }
  return pop();
}
