// What the interpreter does around its steps in a program that has microcode: the budget, and the lock's extent.
import { GRACE_STEPS, MicroOp, MicroRegister, microOpIn } from '../../plan/micro';
import { Operation } from '../../program/program';
import { Assembly, R0, R1 } from '../asm/assembly';
import { Ending, Target } from '../machine';
import { MAX_ROUNDS, State } from '../scratch';
import { preemptionSwitch, releaseLock, takeLock } from './lock';
import { Holding, MicroState, dataOf, numbered, pointAtMicro } from './memory';

/** Runs the loop of steps, as emitted for this target. */
type Steps = (asm: Assembly, target: Target) => void;

/** Starts a step. Past the budget, or `mostWork`, it ends the hit, but first lets a change to the data area finish. */
export function spendStep(asm: Assembly, target: Target, mostWork: number): void {
  pointAtMicro(asm, target);
  asm.set(R1, MicroState.stepsLeft, '-=', 1);
  asm.store(MicroState.stepsLeft, R1);
  asm.load(R0, numbered(MicroRegister.busy));
  asm.when(R0, '==', 0, () => {
    asm.when(R1, 's<', 0, () => asm.return(1));
    asm.load(R0, State.work);
    asm.when(R0, '>', mostWork, () => asm.return(1));
  });
}

export class MicroRun {
  readonly locks: boolean;
  readonly sendsParts: boolean;
  /** A holder that was preempted would keep every other hit waiting. */
  private readonly preemption?: ReturnType<typeof preemptionSwitch>;

  constructor(
    private readonly target: Target,
    code: readonly Operation[],
  ) {
    const ops = new Set(code.filter(({ op }) => op === 'Micro').map(({ operand }) => microOpIn(operand)));
    this.locks = ops.has(MicroOp.Lock);
    this.sendsParts = ops.has(MicroOp.Emit);
    if (this.locks && target.preemptible) this.preemption = preemptionSwitch();
  }

  emit(asm: Assembly, steps: Steps): void {
    const { target } = this;
    pointAtMicro(asm, target);
    for (let register = 0; register < MicroRegister.cleared; register++) asm.store(numbered(register), 0);
    asm.store(MicroState.lock, Holding.No);
    asm.store(State.partsLost, 0);
    asm.store(MicroState.stepsLeft, Math.min(dataOf(target).stepMax, MAX_ROUNDS - GRACE_STEPS));

    const inTwoParts = this.locks && target.sleepable;
    if (inTwoParts) steps(asm, target);
    if (this.preemption) asm.callKernel(this.preemption.off);
    if (!inTwoParts) return steps(asm, target);
    asm.load(R0, MicroState.lock);
    asm.when(R0, '==', Holding.Wanted, () => {
      takeLock(asm, target);
      asm.load(R0, MicroState.lock);
      const goOn = (): void => steps(asm, { ...target, locked: true });
      asm.when(R0, '==', Holding.Yes, goOn, () => asm.store(State.ending, Ending.Missed));
    });
  }

  /** After the hit's last record. It changes SITE. */
  leave(asm: Assembly): void {
    pointAtMicro(asm, this.target);
    if (this.locks) releaseLock(asm, this.target);
    if (this.preemption) asm.callKernel(this.preemption.on);
  }
}
