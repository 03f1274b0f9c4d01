// The micro-instructions, in which the linker writes strings, arrays, statistics and formatting. `Micro` in
// native/vm/micro.h has the same list.
//
// They work on 256 registers of 64 bits, whatever the module's word, and on two memories: the hit's own from address 0,
// and the data area from DATA_BASE. An access outside both ends the hit as an overrun. Below, `a`, `b` and `d` are
// registers, `n` is a signed constant, and B is b + n.
import { ASKS_OFTEN, DECLARED, Effects, LEAVES, NAMES_THREAD, PURE, READS, UNWINDS } from '../program/effects';

export const MicroOp = {
  /** d = a op B. Division is unsigned, and by 0 gives 0. A shift takes six bits of B. `Less` is signed. */
  Add: 0,
  Subtract: 1,
  Multiply: 2,
  Divide: 3,
  And: 4,
  Or: 5,
  Xor: 6,
  ShiftLeft: 7,
  ShiftRight: 8,
  ShiftSigned: 9,
  Less: 10,
  Same: 11,
  /** Jump if a compares so with B. `Below` is unsigned. */
  IfSame: 12,
  IfNotSame: 13,
  IfLess: 14,
  IfNotLess: 15,
  IfBelow: 16,
  IfNotBelow: 17,
  Jump: 18,
  /** Puts the index of the next instruction in a, and jumps. `Return` jumps to a. */
  Call: 19,
  Return: 20,
  /** Push B; pop to d, extending the sign. */
  Push: 21,
  Pop: 22,
  /** Between d and the address a + B. */
  Load: 23,
  LoadByte: 24,
  Store: 25,
  StoreByte: 26,
  /** B bytes from address a to address d, the first byte first. */
  Copy: 27,
  /** d = -1, 0 or 1, as the bytes at a compare with those at b. The register numbered n has their count. */
  Compare: 28,
  /** d = the hash of B bytes at a. */
  Hash: 29,
  /** d = the number of bytes at a before a NUL, and at most B. It may put a NUL after those. */
  Measure: 30,
  /** Reads as many bytes as the register numbered n says, from the probed address b to a. d is 0 if it could. */
  Read: 31,
  /** Writes the 16 bytes of the process's name at a. */
  Name: 32,
  /** Takes the lock whose bit in `Locks` is the nth, unless the hit has it. If it cannot, the hit ends as missed. */
  Lock: 33,
  /** Logs B bytes at a, as an item with the token in d. If the log has no room, it is sent as a record first. */
  Emit: 34,
  /** Raises the exception d with the parameters a and b. */
  Raise: 35,
  /**
   * Writes at a the text of the thread's stack, in at most b bytes; d is its length. n is 1 at a function's entry or
   * return, and else 0.
   */
  Stack: 36,
  /** d = the address at the depth a in that stack, or 0. n is as for `Stack`. */
  Frame: 37,
  /** Writes at a the place's string with the index b, or else an empty one: its length, and its bytes in whole words. */
  Constant: 38,
  /**
   * Looks up the part n of the address b: see symbols.ts. d is the extent. The text becomes the string at a, whose
   * length starts as the most bytes to write.
   */
  KernelSymbol: 39,
  UserSymbol: 40,
} as const;
export type MicroOp = (typeof MicroOp)[keyof typeof MicroOp];

export const MICRO_EFFECTS: Readonly<Record<MicroOp, Effects>> = {
  [MicroOp.Add]: PURE,
  [MicroOp.Subtract]: PURE,
  [MicroOp.Multiply]: PURE,
  [MicroOp.Divide]: PURE,
  [MicroOp.And]: PURE,
  [MicroOp.Or]: PURE,
  [MicroOp.Xor]: PURE,
  [MicroOp.ShiftLeft]: PURE,
  [MicroOp.ShiftRight]: PURE,
  [MicroOp.ShiftSigned]: PURE,
  [MicroOp.Less]: PURE,
  [MicroOp.Same]: PURE,
  [MicroOp.IfSame]: PURE,
  [MicroOp.IfNotSame]: PURE,
  [MicroOp.IfLess]: PURE,
  [MicroOp.IfNotLess]: PURE,
  [MicroOp.IfBelow]: PURE,
  [MicroOp.IfNotBelow]: PURE,
  [MicroOp.Jump]: LEAVES,
  [MicroOp.Call]: PURE,
  [MicroOp.Return]: LEAVES,
  [MicroOp.Push]: PURE,
  [MicroOp.Pop]: PURE,
  [MicroOp.Load]: PURE,
  [MicroOp.LoadByte]: PURE,
  [MicroOp.Store]: PURE,
  [MicroOp.StoreByte]: PURE,
  [MicroOp.Copy]: PURE,
  [MicroOp.Compare]: PURE,
  [MicroOp.Hash]: PURE,
  [MicroOp.Measure]: PURE,
  [MicroOp.Read]: READS,
  [MicroOp.Name]: NAMES_THREAD,
  [MicroOp.Lock]: DECLARED,
  [MicroOp.Emit]: PURE,
  [MicroOp.Raise]: LEAVES,
  [MicroOp.Stack]: UNWINDS,
  [MicroOp.Frame]: UNWINDS,
  [MicroOp.Constant]: PURE,
  [MicroOp.KernelSymbol]: ASKS_OFTEN,
  [MicroOp.UserSymbol]: UNWINDS,
};

export const MICRO_REGISTERS = 256;

/**
 * Registers below `cleared` are 0 when a hit starts. While `busy` is not 0 a change to the data area is half made, and
 * the hit may take GRACE_STEPS more than its budget. `MicroText` stores its operand at `cursor`, and moves that on.
 * `top` and `frame` are addresses in the string stack. Registers from `shared` on belong to one expansion or routine.
 */
export const MicroRegister = {
  zero: 0,
  busy: 1,
  cursor: 2,
  top: 3,
  frame: 4,
  loops: 5,
  cleared: 8,
  shared: 16,
} as const;

/**
 * The bits of `Site.locks`; docs/internals/microcode.md has their order. The last three are the kernel engine's. With
 * `steady`, no reader runs beside the hit. `areaIfFree` never waits, never ends the hit, and is never in `Site.locks`.
 */
export const Locks = { area: 1, shard: 2, thread: 4, steady: 8, areaIfFree: 16 } as const;

/** Words of the hit's own memory, from `PlannedData.claims`, in which eBPF's `Lock` tells what it has taken. */
export const Claim = { sumShard: 0, threadShard: 8, hasArea: 16, size: 24 } as const;

export const GRACE_STEPS = 256;

/** Each word, with zeros past the end, is mixed in as: h = (h ^ word) * HASH_FACTOR; h ^= h >> 32. h starts at 0. */
export const HASH_FACTOR = 0x9e3779b97f4a7c15n;

/** Where each field starts in the operand. A jump has `target` and `small` in place of `d` and `n`. */
export const MicroField = { a: 8, b: 16, d: 24, n: 32, target: 24, small: 44 } as const;
export const TARGET_BITS = MicroField.small - MicroField.target;

export function microOpIn(operand: bigint): MicroOp {
  return Number(operand & 0xffn) as MicroOp;
}

export function isJump(op: MicroOp): boolean {
  return op >= MicroOp.IfSame && op <= MicroOp.Call;
}

/** The instructions that can run next, after the one at `index`. */
export function microSuccessors(operand: bigint, index: number): number[] {
  const op = microOpIn(operand);
  const next = MICRO_EFFECTS[op].endsFlow ? [] : [index + 1];
  return isJump(op) ? [...next, Number(BigInt.asUintN(TARGET_BITS, operand >> BigInt(MicroField.target)))] : next;
}

/** The lock's word is 0, or bit 0 and these fields. `pid` is 0 for eBPF; `since` is 0 or the clock over 2^20 ns. */
export const LockField = { cpu: 1, pid: 14, since: 36 } as const;
export const LOCK_TICK_BITS = 20;

/** With this depth, which no stack has, `Frame` gives a hash of all the frames. */
export const STACK_HASH_DEPTH = 1 << 16;
