import { Label, R9, Reg, Source, label } from '../asm/assembly';
import { Ending, Machine } from '../machine';
import { State } from '../scratch';
import { noteRaised } from '../semantics/common';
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
