// Encodes the few x86-64 instructions that compiled handlers use. Operands are 64 bits unless a size is given.

export const [RAX, RCX, RDX, RBX, RSP, RBP, RSI, RDI, R8, R9, R10, R11, R12, R13, R14, R15] = Array.from(
  { length: 16 },
  (_, number) => number,
);
export type Register = number;

/** `index` is scaled by 8. */
export interface Memory {
  readonly base: Register;
  readonly offset: number;
  readonly index?: Register;
}

export type Operand = Register | Memory;
export type Source = Operand | bigint;

export class Label {
  at = -1;
}

const OPERATIONS = { add: 0, or: 1, and: 4, sub: 5, xor: 6, cmp: 7 } as const;
const SHIFTS = { rol: 0, shl: 4, shr: 5, sar: 7 } as const;
const UNARY = { neg: 3, div: 6, idiv: 7 } as const;
const CODES = { b: 2, ae: 3, e: 4, ne: 5, be: 6, a: 7, l: 12, ge: 13, le: 14, g: 15 } as const;

export type Operation = keyof typeof OPERATIONS;
export type ConditionCode = keyof typeof CODES;

export const fitsInt32 = (value: bigint): boolean => BigInt.asIntN(32, value) === value;
const fitsInt8 = (value: number): boolean => value >= -128 && value < 128;

export class Encoder {
  private readonly bytes: number[] = [];
  /** The 32-bit displacements that `finish` fills in. Each is relative to its own end. */
  private readonly distances: { end: number; label: Label }[] = [];

  get length(): number {
    return this.bytes.length;
  }

  finish(): Buffer {
    const code = Buffer.from(this.bytes);
    for (const { end, label } of this.distances) code.writeInt32LE(label.at - end, end - 4);
    return code;
  }

  place(label: Label): void {
    label.at = this.length;
  }

  words(words: readonly bigint[]): void {
    for (const word of words) {
      this.int32(Number(BigInt.asIntN(32, word)));
      this.int32(Number(BigInt.asIntN(32, word >> 32n)));
    }
  }

  /** A load of fewer than 8 bytes fills the rest with zeros. */
  mov(to: Register, from: Source, size = 8): void {
    if (typeof from !== 'bigint') {
      if (from !== to || size !== 8) this.withOperand(size === 1 ? [0x0f, 0xb6] : [0x8b], to, from, size !== 4);
    } else if (fitsInt32(from)) {
      this.store(to, from);
    } else {
      this.bytes.push(0x48 | (to >> 3), 0xb8 | (to & 7));
      this.words([from]);
    }
  }

  /** A constant must fit 32 bits. */
  store(to: Operand, from: Register | bigint, size = 8): void {
    const isWide = size === 8;
    if (typeof from === 'number') return this.withOperand([size === 1 ? 0x88 : 0x89], from, to, isWide, size === 1);
    this.withOperand([size === 1 ? 0xc6 : 0xc7], 0, to, isWide);
    if (size === 1) this.bytes.push(Number(from & 0xffn));
    else this.int32(Number(from));
  }

  lea(to: Register, address: Memory | Label): void {
    if (!(address instanceof Label)) return this.withOperand([0x8d], to, address);
    this.bytes.push(0x48 | ((to >> 3) << 2), 0x8d, ((to & 7) << 3) | 5);
    this.distanceTo(address);
  }

  /** At most one operand is in memory, and a constant must fit 32 bits. */
  operate(operation: Operation, to: Operand, from: Source): void {
    const number = OPERATIONS[operation];
    if (typeof from === 'bigint') {
      const isShort = fitsInt8(Number(from));
      this.withOperand([isShort ? 0x83 : 0x81], number, to);
      if (isShort) this.bytes.push(Number(from) & 0xff);
      else this.int32(Number(from));
    } else if (typeof to === 'number') {
      this.withOperand([(number << 3) | 3], to, from);
    } else if (typeof from === 'number') {
      this.withOperand([(number << 3) | 1], from, to);
    } else {
      throw new Error('an instruction cannot have two operands in memory');
    }
  }

  lockPrefix(): void {
    this.bytes.push(0xf0);
  }

  imul(to: Register, by: Operand): void {
    this.withOperand([0x0f, 0xaf], to, by);
  }

  /** With no count, by cl. */
  shift(kind: keyof typeof SHIFTS, register: Register, count?: bigint): void {
    this.withOperand([count === undefined ? 0xd3 : 0xc1], SHIFTS[kind], register);
    if (count !== undefined) this.bytes.push(Number(count & 63n));
  }

  unary(kind: keyof typeof UNARY, operand: Operand): void {
    this.withOperand([0xf7], UNARY[kind], operand);
  }

  cqo(): void {
    this.bytes.push(0x48, 0x99);
  }

  bsr(to: Register, from: Operand): void {
    this.withOperand([0x0f, 0xbd], to, from);
  }

  cmov(code: ConditionCode, to: Register, from: Operand): void {
    this.withOperand([0x0f, 0x40 | CODES[code]], to, from);
  }

  setcc(code: ConditionCode, to: Register): void {
    this.withOperand([0x0f, 0x90 | CODES[code]], 0, to, false, true);
  }

  jump(label: Label, code?: ConditionCode): void {
    this.bytes.push(...(code ? [0x0f, 0x80 | CODES[code]] : [0xe9]));
    this.distanceTo(label);
  }

  call(pointer: Operand): void {
    this.withOperand([0xff], 2, pointer, false);
  }

  push(register: Register): void {
    this.withRegisterInOpcode(0x50, register);
  }

  pop(register: Register): void {
    this.withRegisterInOpcode(0x58, register);
  }

  ret(): void {
    this.bytes.push(0xc3);
  }

  private withRegisterInOpcode(opcode: number, register: Register): void {
    if (register >= R8) this.bytes.push(0x41);
    this.bytes.push(opcode | (register & 7));
  }

  private int32(value: number): void {
    this.bytes.push(value & 0xff, (value >> 8) & 0xff, (value >> 16) & 0xff, (value >> 24) & 0xff);
  }

  private distanceTo(label: Label): void {
    this.int32(0);
    this.distances.push({ end: this.length, label });
  }

  /** The REX prefix, the opcode and the ModRM part. `field` is a register, or the rest of the opcode. */
  private withOperand(opcode: readonly number[], field: number, operand: Operand, isWide = true, isByte = false): void {
    const { base, offset, index } =
      typeof operand === 'number' ? { base: operand, offset: 0, index: undefined } : operand;
    const rex = (Number(isWide) << 3) | ((field >> 3) << 2) | (((index ?? 0) >> 3) << 1) | (base >> 3);
    if (rex !== 0 || isByte) this.bytes.push(0x40 | rex);
    this.bytes.push(...opcode);
    const modRm = (mode: number, last: number): number => (mode << 6) | ((field & 7) << 3) | (last & 7);
    if (typeof operand === 'number') return void this.bytes.push(modRm(3, base));
    const hasSib = index !== undefined || (base & 7) === RSP;
    this.bytes.push(modRm(fitsInt8(offset) ? 1 : 2, hasSib ? RSP : base));
    if (hasSib) this.bytes.push((index === undefined ? RSP << 3 : 0xc0 | ((index & 7) << 3)) | (base & 7));
    if (fitsInt8(offset)) this.bytes.push(offset & 0xff);
    else this.int32(offset);
  }
}
