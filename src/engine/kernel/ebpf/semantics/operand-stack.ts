// The handler's circular stack, whose top is known only at run time. Everything here clobbers R4 and R5.
import { STACK_WORDS } from '../../../../model/program/machine';
import { Assembly, Memory, R4, R5, Reg, Source, at } from '../asm/assembly';
import { Target } from '../machine';
import { Area, SCRATCH, State } from '../scratch';

export const SLOT_MASK = STACK_WORDS - 1;

export class OperandStack {
  constructor(
    readonly asm: Assembly,
    readonly target: Target,
  ) {}

  /** The slot with this index. The register becomes its address. */
  slot(index: Reg): Memory {
    const size = this.target.wordSize;
    this.asm.compute(index, '&=', SLOT_MASK, '<<=', Math.log2(size), '+=', SCRATCH);
    return at(index, Area.stack, size);
  }

  write(index: Reg, value: Source): void {
    this.asm.set(R4, State.clean, '&=', index);
    this.asm.store(State.clean, R4);
    this.asm.store(this.slot(index), value);
  }

  /** Leaves the new `tsp` in R5. */
  drop(count: Source): void {
    this.asm.set(R5, State.tsp, '+=', count, '&=', SLOT_MASK);
    this.asm.store(State.tsp, R5);
  }

  push(value: Source): void {
    this.drop(-1);
    this.write(R5, value);
  }

  peek(dst: Reg): void {
    this.asm.load(R5, State.tsp);
    this.asm.load(dst, this.slot(R5));
  }

  pop(dst: Reg): void {
    this.peek(dst);
    this.drop(1);
  }
}
