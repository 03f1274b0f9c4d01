// Guesses which indirect calls of a large 64-bit file may go to a function: those that load their target from the same
// offset in a structure, or from the same variable, as the function's address is kept at. Nothing is decoded, and a
// wrong guess costs only time or a missed return.
import { append, countUpTo } from '../../../support/base/collections';
import { leasIn } from './far-entries';

const [INDIRECT, LOAD, STORE] = [0xff, 0x8b, 0x89];
/** The `reg` field of the byte after INDIRECT. */
const [INDIRECT_CALL, INDIRECT_JUMP] = [2, 4];
/** How many bytes may lie between two instructions that pass a pointer in a register. */
const REACH = 48;
const LARGEST_TABLE = 4096;
const WORD = 8;

/** A segment. All addresses here are counted from the image's start. */
export interface Loaded {
  readonly start: number;
  readonly bytes: Buffer;
  readonly isCode: boolean;
}

/** An offset from a register, or the address of a variable. */
type Field = number;

const registerOf = (modRm: number): number => (modRm >> 3) & 7;

/** Takes the byte after the opcode `ff`. */
export function isCallOrJump(modRm: number): boolean {
  return registerOf(modRm) === INDIRECT_CALL || registerOf(modRm) === INDIRECT_JUMP;
}

/** The field that the operand byte at `at` names, if it names one. */
function fieldAt({ start, bytes }: Loaded, at: number): Field | undefined {
  const [mode, base] = [bytes[at] >> 6, bytes[at] & 7];
  const hasIndexByte = base === 4;
  const next = at + (hasIndexByte ? 2 : 1);
  if (mode === 3 || next + 4 > bytes.length || (hasIndexByte && registerOf(bytes[at + 1]) !== 4)) return undefined;
  if (mode === 0) return base === 5 ? start + next + 4 + bytes.readInt32LE(next) : 0;
  return mode === 1 ? bytes.readInt8(next) : bytes.readInt32LE(next);
}

/** The field of the nearest 64-bit `mov` of this register, in one direction. */
function movedField(code: Loaded, from: number, step: 1 | -1, opcode: number, register: number): Field | undefined {
  const { bytes } = code;
  for (let at = from; Math.abs(at - from) < REACH; at += step) {
    const isMove = bytes[at] === opcode && bytes[at - 1] >> 3 === 9 && registerOf(bytes[at + 1]) === register;
    if (isMove) return fieldAt(code, at + 1);
  }
  return undefined;
}

export class PointerFields {
  /** By field, the opcodes of the indirect calls and jumps that use it. */
  private readonly users = new Map<Field, number[]>();
  /** By address, the fields in which code stores it, and the words of data that hold it. */
  private readonly stores = new Map<number, Field[]>();
  private readonly holders = new Map<number, number[]>();
  /** By address, the instructions that load it. */
  private readonly leas = new Map<number, number[]>();
  /** Where a table may start, in rising order. */
  private readonly tables: readonly number[];

  /** `pointers` has each word of data that holds an address, with that address. */
  constructor(segments: readonly Loaded[], pointers: Iterable<readonly [number, number]>) {
    for (const [word, address] of pointers) append(this.holders, address, word);
    for (const code of segments.filter(({ isCode }) => isCode)) {
      this.findUsers(code);
      for (const { at, target } of leasIn(code.bytes, code.start)) {
        append(this.leas, target, code.start + at);
        const field = movedField(code, at + 4, 1, STORE, registerOf(code.bytes[at - 1]));
        if (field !== undefined) append(this.stores, target, field);
      }
    }
    this.tables = [...this.leas.keys(), ...this.holders.keys()].sort((a, b) => a - b);
  }

  /** The opcodes of the indirect calls and jumps that are likely to go to the function. */
  branchesTo(address: number): number[] {
    const inTables = (this.holders.get(address) ?? []).flatMap((word) => {
      const table = this.tables[countUpTo(this.tables, BigInt(word), BigInt) - 1];
      return word - table < LARGEST_TABLE && (word - table) % WORD === 0 ? [word, word - table] : [word];
    });
    const fields = new Set([...inTables, ...(this.stores.get(address) ?? [])]);
    return [...fields].flatMap((field) => this.users.get(field) ?? []);
  }

  /** A byte of each instruction that loads the address. */
  loadsOf(address: number): readonly number[] {
    return this.leas.get(address) ?? [];
  }

  private findUsers(code: Loaded): void {
    const { start, bytes } = code;
    for (let at = bytes.indexOf(INDIRECT); at >= 0; at = bytes.indexOf(INDIRECT, at + 1)) {
      const modRm = bytes[at + 1];
      if (!isCallOrJump(modRm)) continue;
      const field = modRm >> 6 === 3 ? movedField(code, at - 2, -1, LOAD, modRm & 7) : fieldAt(code, at + 1);
      if (field !== undefined) append(this.users, field, start + at);
    }
  }
}
