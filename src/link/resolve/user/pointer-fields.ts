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
const LARGEST_ELEMENT = 1024;
/** In an array, half of these elements around one with a function have a function in the same member. */
const NEIGHBOURS = [-4, -3, -2, -1, 1, 2, 3, 4];
const WORD = 8;

/** A segment. All addresses here are counted from the image's start. */
export interface Loaded {
  readonly start: number;
  readonly bytes: Buffer;
  readonly isCode: boolean;
}

/** An offset from a register, the address of a variable, or any element of an array of pointers. */
type Field = number | 'element';

export interface Image {
  /** The link-time address of its start. */
  readonly base: number;
  readonly segments: readonly Loaded[];
  /** The words of data that hold an address, each with that address. */
  readonly pointers: ReadonlyMap<number, number>;
  /** The start of the variable that holds this word, if a symbol tells. */
  variableAt(word: number): number | undefined;
}

const registerOf = (modRm: number): number => (modRm >> 3) & 7;

/** Takes the byte after the opcode `ff`. */
export function isCallOrJump(modRm: number): boolean {
  return registerOf(modRm) === INDIRECT_CALL || registerOf(modRm) === INDIRECT_JUMP;
}

/** The field that the operand byte at `at` names, if it names one. */
function fieldAt({ start, bytes }: Loaded, at: number, imageBase: number): Field | undefined {
  const mode = bytes[at] >> 6;
  const hasIndexByte = (bytes[at] & 7) === 4;
  const next = at + (hasIndexByte ? 2 : 1);
  if (mode === 3 || next + 4 > bytes.length) return undefined;
  if (mode === 0 && (bytes[next - 1] & 7) === 5)
    return bytes.readInt32LE(next) + (hasIndexByte ? -imageBase : start + next + 4);
  const offset = mode === 0 ? 0 : mode === 1 ? bytes.readInt8(next) : bytes.readInt32LE(next);
  return offset === 0 && hasIndexByte && registerOf(bytes[at + 1]) !== 4 ? 'element' : offset;
}

/** The operand byte of the nearest 64-bit `mov` of this register, in one direction. */
function nearestMove(bytes: Buffer, from: number, step: 1 | -1, opcode: number, register: number): number | undefined {
  for (let at = from; Math.abs(at - from) < REACH; at += step) {
    if (bytes[at] === opcode && bytes[at - 1] >> 3 === 9 && registerOf(bytes[at + 1]) === register) return at + 1;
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
  private readonly code: readonly Loaded[];

  constructor(private readonly image: Image) {
    this.code = image.segments.filter(({ isCode }) => isCode);
    for (const [word, address] of image.pointers) append(this.holders, address, word);
    for (const code of this.code) {
      this.findUsers(code);
      for (const { at, target } of leasIn(code.bytes, code.start)) {
        append(this.leas, target, code.start + at);
        const operand = nearestMove(code.bytes, at + 4, 1, STORE, registerOf(code.bytes[at - 1]));
        const field = operand === undefined ? undefined : fieldAt(code, operand, image.base);
        if (field !== undefined) append(this.stores, target, field);
      }
    }
    this.tables = [...this.leas.keys(), ...this.holders.keys()].sort((a, b) => a - b);
  }

  /** For each field that is likely to hold the function, the opcodes of the indirect calls and jumps that use it. */
  branchesTo(address: number): (readonly number[])[] {
    const inData = (this.holders.get(address) ?? []).flatMap((word) => this.fieldsOf(word));
    const fields = new Set([...inData, ...(this.stores.get(address) ?? [])]);
    return [...fields].map((field) => this.users.get(field)).filter((users) => users !== undefined);
  }

  /** A byte of each instruction that loads the address. */
  loadsOf(address: number): readonly number[] {
    return this.leas.get(address) ?? [];
  }

  /** How code may name this word of data: as a variable, as a member, or as a member of an array's element. */
  private fieldsOf(word: number): Field[] {
    const step = this.elementSizeAt(word);
    const referred = this.tables[countUpTo(this.tables, word, Number) - 1] ?? word;
    const inTables = [this.image.variableAt(word) ?? referred, referred].flatMap((table): Field[] => {
      const offset = word - table;
      if (offset % WORD !== 0) return [];
      const inElement = step === undefined ? [] : ([offset % step || 'element', table + (offset % step)] as const);
      const isArrayOfStructures = step !== undefined && step > WORD;
      return [
        ...inElement,
        ...(isArrayOfStructures ? [offset % step] : []),
        ...(offset < LARGEST_TABLE ? [offset] : []),
      ];
    });
    return [word, ...inTables];
  }

  private elementSizeAt(word: number): number | undefined {
    for (let step = WORD; step <= LARGEST_ELEMENT; step += WORD) {
      const alike = NEIGHBOURS.filter((index) => this.holdsFunction(word + index * step));
      if (alike.length >= NEIGHBOURS.length / 2) return step;
    }
    return undefined;
  }

  private holdsFunction(word: number): boolean {
    const address = this.image.pointers.get(word);
    return (
      address !== undefined && this.code.some(({ start, bytes }) => address >= start && address < start + bytes.length)
    );
  }

  private findUsers(code: Loaded): void {
    const { start, bytes } = code;
    for (let at = bytes.indexOf(INDIRECT); at >= 0; at = bytes.indexOf(INDIRECT, at + 1)) {
      const modRm = bytes[at + 1];
      if (!isCallOrJump(modRm)) continue;
      const operand = modRm >> 6 === 3 ? nearestMove(bytes, at - 2, -1, LOAD, modRm & 7) : at + 1;
      const field = operand === undefined ? undefined : fieldAt(code, operand, this.image.base);
      if (field !== undefined) append(this.users, field, start + at);
    }
  }
}
