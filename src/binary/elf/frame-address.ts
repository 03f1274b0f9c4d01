// Runs a frame's instructions. They give the canonical frame address, which is the stack pointer before the call, and
// say where the caller's registers are kept.
import { WordBits } from '../../support/base/words';
import { Cursor } from './cursor';
import { Frame, FrameTable } from './eh-frame';
import { ElfFile } from './file';

/** A register, by its DWARF number, plus an offset. With no register, an expression computes the address. */
export interface FrameAddress {
  readonly register?: number;
  readonly offset: number;
  readonly expression?: Buffer;
}

/** The caller's value is `at` an address, or `is` that address. An offset is from the frame address. */
export type RegisterRule =
  | { readonly kind: 'at' | 'is'; readonly offset: number }
  | { readonly kind: 'at' | 'is'; readonly expression: Buffer }
  | { readonly kind: 'register'; readonly register: number }
  | { readonly kind: 'undefined' };

/** By DWARF number. A register with no rule still has the caller's value. */
type RegisterRules = readonly (RegisterRule | undefined)[];

export interface FrameRow extends FrameAddress {
  /** The rules hold from here up to the next row's start. */
  readonly start: bigint;
  readonly saved: RegisterRules;
}

const Cfa = {
  Nop: 0x00,
  AdvanceLoc1: 0x02,
  AdvanceLoc2: 0x03,
  AdvanceLoc4: 0x04,
  OffsetExtended: 0x05,
  RestoreExtended: 0x06,
  Undefined: 0x07,
  SameValue: 0x08,
  Register: 0x09,
  RememberState: 0x0a,
  RestoreState: 0x0b,
  DefCfa: 0x0c,
  DefCfaRegister: 0x0d,
  DefCfaOffset: 0x0e,
  DefCfaExpression: 0x0f,
  Expression: 0x10,
  OffsetExtendedSf: 0x11,
  DefCfaSf: 0x12,
  DefCfaOffsetSf: 0x13,
  ValOffset: 0x14,
  ValOffsetSf: 0x15,
  ValExpression: 0x16,
  ArgsSize: 0x2e,
  NegativeOffset: 0x2f,
  // These have an operand in their low six bits.
  AdvanceLoc: 0x40,
  Offset: 0x80,
  Restore: 0xc0,
} as const;

/** The vector registers come after it, and no caller's frame is found through them. */
const LAST_GENERAL_REGISTER = 16;
const NONE_SAVED: RegisterRules = Array.from({ length: LAST_GENERAL_REGISTER + 1 }, () => undefined);

export function withRule(saved: RegisterRules, register: number, rule: RegisterRule | undefined): RegisterRules {
  const changed = saved.slice();
  changed[register] = rule;
  return changed;
}

/** Addresses and rows keep one order of properties, with which V8 builds a large table several times faster. */
function addressAt(register: number | undefined, offset: number, expression?: Buffer): FrameAddress {
  return { register, offset, expression };
}

function rowOf({ register, offset, expression }: FrameAddress, start: bigint, saved: RegisterRules): FrameRow {
  return { register, offset, expression, start, saved };
}

/** A copy, so that a row that is kept does not keep the whole table. */
function readBlock(cursor: Cursor, end: number): Buffer {
  const length = cursor.leb128();
  cursor.at += length;
  if (cursor.at > end) throw new RangeError('an expression ends after its frame');
  return Buffer.from(cursor.bytes.subarray(cursor.at - length, cursor.at));
}

function readRule(cursor: Cursor, opcode: number, factor: number, end: number): RegisterRule | undefined {
  switch (opcode) {
    case Cfa.Offset:
    case Cfa.OffsetExtended:
    case Cfa.OffsetExtendedSf:
      return { kind: 'at', offset: cursor.leb128(opcode === Cfa.OffsetExtendedSf) * factor };
    case Cfa.NegativeOffset:
      return { kind: 'at', offset: -cursor.leb128() * factor };
    case Cfa.ValOffset:
    case Cfa.ValOffsetSf:
      return { kind: 'is', offset: cursor.leb128(opcode === Cfa.ValOffsetSf) * factor };
    case Cfa.Expression:
    case Cfa.ValExpression:
      return { kind: opcode === Cfa.Expression ? 'at' : 'is', expression: readBlock(cursor, end) };
    case Cfa.Register:
      return { kind: 'register', register: cursor.leb128() };
    case Cfa.Undefined:
      return { kind: 'undefined' };
    case Cfa.SameValue:
      return undefined;
    default:
      throw new RangeError('an instruction is unknown');
  }
}

function* runInstructions(cursor: Cursor, frame: Frame): Generator<FrameRow> {
  const { codeAlignment, dataAlignment } = frame.cie;
  const remembered: [FrameAddress, RegisterRules][] = [];
  let rule = addressAt(undefined, 0);
  let saved = NONE_SAVED;
  let start = frame.start;
  for (const { from, to } of [frame.cie.instructions, frame.instructions]) {
    const initial = saved;
    for (cursor.at = from; cursor.at < to;) {
      const byte = cursor.unsigned(1);
      const opcode = byte & 0xc0 || byte;
      let advance = 0;
      if (opcode === Cfa.AdvanceLoc) advance = byte & 0x3f;
      else if (opcode === Cfa.AdvanceLoc1) advance = cursor.unsigned(1);
      else if (opcode === Cfa.AdvanceLoc2) advance = cursor.unsigned(2);
      else if (opcode === Cfa.AdvanceLoc4) advance = cursor.unsigned(4);
      else if (opcode === Cfa.RememberState) remembered.push([rule, saved]);
      else if (opcode === Cfa.RestoreState) [rule, saved] = remembered.pop() ?? [rule, saved];
      else if (opcode === Cfa.DefCfa) rule = addressAt(cursor.leb128(), cursor.leb128());
      else if (opcode === Cfa.DefCfaSf) rule = addressAt(cursor.leb128(), cursor.leb128(true) * dataAlignment);
      else if (opcode === Cfa.DefCfaRegister) rule = addressAt(cursor.leb128(), rule.offset);
      else if (opcode === Cfa.DefCfaOffset) rule = addressAt(rule.register, cursor.leb128(), rule.expression);
      else if (opcode === Cfa.DefCfaOffsetSf)
        rule = addressAt(rule.register, cursor.leb128(true) * dataAlignment, rule.expression);
      else if (opcode === Cfa.DefCfaExpression) rule = addressAt(undefined, rule.offset, readBlock(cursor, to));
      else if (opcode === Cfa.ArgsSize) cursor.leb128();
      else if (opcode !== Cfa.Nop) {
        const register = opcode === Cfa.Offset || opcode === Cfa.Restore ? byte & 0x3f : cursor.leb128();
        const restores = opcode === Cfa.Restore || opcode === Cfa.RestoreExtended;
        const how = restores ? initial[register] : readRule(cursor, opcode, dataAlignment, to);
        if (register <= LAST_GENERAL_REGISTER) saved = withRule(saved, register, how);
      }
      if (advance === 0) continue;
      yield rowOf(rule, start, saved);
      start += BigInt(advance * codeAlignment);
    }
  }
  yield rowOf(rule, start, saved);
}

/** In rising order, one at a time. A RangeError where the instructions are malformed. */
export function rowsOf(table: Buffer, wordBits: WordBits, frame: Frame): Iterable<FrameRow> {
  return runInstructions(new Cursor(table, 0n, wordBits), frame);
}

/** In rising order. */
export function frameRows(file: ElfFile, table: FrameTable, frame: Frame): FrameRow[] {
  return file.parsing('call-frame information', () => [...rowsOf(table.bytes, file.wordBits, frame)]);
}

/** The row for an address within the frame. A RangeError if the instructions are malformed. */
export function rowAt(table: Buffer, wordBits: WordBits, frame: Frame, address: bigint): FrameRow {
  let found: FrameRow = { start: frame.start, offset: 0, saved: NONE_SAVED };
  for (const row of rowsOf(table, wordBits, frame)) {
    if (row.start > address) break;
    found = row;
  }
  return found;
}
