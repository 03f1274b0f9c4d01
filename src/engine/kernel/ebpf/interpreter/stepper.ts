import { MAX_CALL_DEPTH } from '../../../../model/program/machine';
import { Assembly, Label, Memory, R9, Reg, Source, at, label } from '../asm/assembly';
import { Ending, Machine } from '../machine';
import { Area, LEVEL_SIZE, Packer, State, noteRaised, pointAt } from '../scratch';
import { OperandStack } from '../semantics/operand-stack';

export const OPERAND = R9;

/** The machine inside the callback that runs one instruction. */
export class Stepper extends OperandStack implements Machine {
  /** `raising` tests `State.raised` against the exception mask, and `reraising` raises it whatever the mask. */
  readonly raising: Label = label();
  readonly reraising: Label = label();

  operand(dst: Reg): void {
    this.asm.move(dst, OPERAND);
  }

  raise(code: Source, parm1: Source, parm2: Source): void {
    noteRaised(this.asm, code, parm1, parm2);
    this.asm.jump(this.raising);
  }

  end(ending: Ending): void {
    this.asm.store(State.ending, ending);
    this.asm.return(1);
  }
}

/** Stands for no handler and no return, which a stack trace shows as -1. */
export const NOWHERE = -1;

const packer = new Packer();
const range = (): Record<'first' | 'count', (base: Reg) => Memory> => ({
  first: packer.member(2),
  count: packer.member(2),
});

/** An entry of the call stack: level 0 is the handler's, and each procedure that it is in has one more. */
export const Level = {
  handler: packer.member(4),
  called: packer.member(4),
  returnTo: packer.member(4),
  callerSbp: packer.member(4),
  stack: range(),
  locals: range(),
  globals: range(),
} as const;

/** Turns a depth into the address of its level. */
export function pointAtLevel(asm: Assembly, depth: Reg): void {
  pointAt(asm, depth, Area.levels, LEVEL_SIZE, MAX_CALL_DEPTH);
}

export function pointAtCurrentLevel(asm: Assembly, dst: Reg): void {
  asm.load(dst, State.depth);
  pointAtLevel(asm, dst);
}

/** Loads an index into the code, or NOWHERE, as a signed number. */
export function loadIndex(asm: Assembly, dst: Reg, index: Memory): void {
  asm.set(dst, index, '<<=', 32, 's>>=', 32);
}

export function openLevel(asm: Assembly, level: Reg, called: Reg, returnTo: Source): void {
  asm.store(Level.handler(level), NOWHERE);
  asm.store(Level.called(level), called);
  asm.store(Level.returnTo(level), returnTo);
  for (const { first } of [Level.stack, Level.locals, Level.globals]) asm.store(at(level, first(level).offset, 4), 0);
}
