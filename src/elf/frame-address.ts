// Runs a frame's instructions as far as they describe the canonical frame address: the stack pointer before the call.
import { Cursor } from './cursor';
import { Frame, FrameTable } from './eh-frame';
import { ElfFile } from './file';

/** A register, by its DWARF number, plus an offset. With no register, an expression computes the address. */
export interface FrameAddress {
  readonly register?: number;
  readonly offset: number;
}

export interface FrameRow extends FrameAddress {
  /** The rule holds from here up to the next row's start. */
  readonly start: bigint;
}

const Cfa = {
  AdvanceLoc1: 0x02,
  AdvanceLoc2: 0x03,
  AdvanceLoc4: 0x04,
  RememberState: 0x0a,
  RestoreState: 0x0b,
  DefCfa: 0x0c,
  DefCfaRegister: 0x0d,
  DefCfaOffset: 0x0e,
  DefCfaExpression: 0x0f,
  Expression: 0x10,
  DefCfaSf: 0x12,
  DefCfaOffsetSf: 0x13,
  ValExpression: 0x16,
  // These have an operand in their low six bits.
  AdvanceLoc: 0x40,
  Offset: 0x80,
  Restore: 0xc0,
} as const;

/** How many LEB128 operands follow each instruction that says where another register is kept. */
const PASSED_OVER: Readonly<Record<number, number>> = {
  0x00: 0,
  0x05: 2,
  0x06: 1,
  0x07: 1,
  0x08: 1,
  0x09: 2,
  0x11: 2,
  0x14: 2,
  0x15: 2,
  0x2e: 1,
  0x2f: 2,
  [Cfa.Offset]: 1,
  [Cfa.Restore]: 0,
};

function* runInstructions(cursor: Cursor, frame: Frame): Generator<FrameRow> {
  const { codeAlignment, dataAlignment } = frame.family;
  const remembered: FrameAddress[] = [];
  let rule: FrameAddress = { offset: 0 };
  let start = frame.start;
  for (const { from, to } of [frame.family.instructions, frame.instructions]) {
    for (cursor.at = from; cursor.at < to;) {
      const byte = cursor.unsigned(1);
      const opcode = byte & 0xc0 || byte;
      let advance = 0;
      if (opcode === Cfa.AdvanceLoc) advance = byte & 0x3f;
      else if (opcode === Cfa.AdvanceLoc1) advance = cursor.unsigned(1);
      else if (opcode === Cfa.AdvanceLoc2) advance = cursor.unsigned(2);
      else if (opcode === Cfa.AdvanceLoc4) advance = cursor.unsigned(4);
      else if (opcode === Cfa.RememberState) remembered.push(rule);
      else if (opcode === Cfa.RestoreState) rule = remembered.pop() ?? rule;
      else if (opcode === Cfa.DefCfa) rule = { register: cursor.leb128(), offset: cursor.leb128() };
      else if (opcode === Cfa.DefCfaSf)
        rule = { register: cursor.leb128(), offset: cursor.leb128(true) * dataAlignment };
      else if (opcode === Cfa.DefCfaRegister) rule = { ...rule, register: cursor.leb128() };
      else if (opcode === Cfa.DefCfaOffset) rule = { ...rule, offset: cursor.leb128() };
      else if (opcode === Cfa.DefCfaOffsetSf) rule = { ...rule, offset: cursor.leb128(true) * dataAlignment };
      else if (opcode === Cfa.DefCfaExpression) {
        cursor.skipBlock();
        rule = { offset: 0 };
      } else if (opcode === Cfa.Expression || opcode === Cfa.ValExpression) {
        cursor.leb128();
        cursor.skipBlock();
      } else if (opcode in PASSED_OVER) {
        for (let left = PASSED_OVER[opcode]; left > 0; left--) cursor.leb128();
      } else throw new RangeError('an instruction is unknown');
      if (advance === 0) continue;
      yield { ...rule, start };
      start += BigInt(advance * codeAlignment);
    }
  }
  yield { ...rule, start };
}

/** In rising order. */
export function frameRows(file: ElfFile, table: FrameTable, frame: Frame): FrameRow[] {
  const cursor = new Cursor(table.bytes, 0n, file.wordBits);
  return file.parsing('call-frame information', () => [...runInstructions(cursor, frame)]);
}
