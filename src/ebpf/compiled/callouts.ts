// Routines that run one instruction for compiled code, as the interpreter would. Each takes SCRATCH and the operand.
import { microOpIn } from '../../plan/micro';
import { Operation } from '../../program/program';
import { Assembly, R2, Reg, Routine, Source } from '../asm/assembly';
import { OPERAND, Stepper } from '../interpreter/stepper';
import { Machine, Target } from '../machine';
import { MICROCODE } from '../micro/meanings';
import { pointAtMicro } from '../micro/memory';
import { routine } from '../scratch';
import { COMMON, noteRaised } from '../semantics/common';
import { passed } from './fields';

/** A Machine whose stack is `Area.passed`: it pops those words in turn, and pushes to the first. */
class Callee implements Machine {
  private popped = 0;

  constructor(
    readonly asm: Assembly,
    readonly target: Target,
  ) {}

  operand(dst: Reg): void {
    this.asm.move(dst, OPERAND);
  }

  peek(dst: Reg): void {
    this.asm.load(dst, passed(this.popped));
  }

  pop(dst: Reg): void {
    this.peek(dst);
    this.popped++;
  }

  push(value: Source): void {
    this.asm.store(passed(0), value);
  }

  raise(code: number, parm1: Source, parm2: Source): void {
    noteRaised(this.asm, code, parm1, parm2);
    this.asm.return(code);
  }

  end(): never {
    throw new Error('an instruction that ends the hit was called out');
  }
}

/** The routine gives the code of its exception, or 0. For a micro-instruction it gives 1 if the loop must end. */
export function callout(target: Target, { op, operand }: Operation): Routine {
  return routine(`interpret ${op} ${op === 'Micro' ? microOpIn(operand) : ''}`, (asm) => {
    asm.move(OPERAND, R2);
    if (op === 'Micro') {
      pointAtMicro(asm, target);
      MICROCODE.Micro?.(new Stepper(asm, target), microOpIn(operand));
    } else {
      COMMON[op]?.(new Callee(asm, target), 0);
    }
    asm.return(0);
  });
}
