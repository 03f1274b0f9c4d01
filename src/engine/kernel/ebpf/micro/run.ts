// What surrounds the steps of a handler that has microcode: the step budget, and taking and releasing the locks.
import { GRACE_STEPS, Locks, MicroOp, MicroRegister, microOpIn } from '../../../../model/plan/micro';
import { Operation } from '../../../../model/program/program';
import { Assembly, R0, R1, label } from '../asm/assembly';
import { SITE } from '../hooks/body';
import { Ending, Target } from '../machine';
import { MAX_ROUNDS, State } from '../scratch';
import { SiteRow } from '../sites';
import { forgetLocks, releaseLocks, takeLocks } from './lock';
import { MicroState, dataOf, numbered, pointAtMicro } from './memory';
import { preemptionSwitch } from './sleeping';

/** Runs the loop of steps, as emitted for this target. */
type Steps = (asm: Assembly, target: Target) => void;

/** With the grace steps, this is the most rounds that one `bpf_loop` allows. */
export const MOST_STEPS = MAX_ROUNDS - GRACE_STEPS;

export function stepsAllowed(target: Target): number {
  return Math.min(dataOf(target).stepMax, MOST_STEPS);
}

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

/** Takes the locks that the hit's site needs. R0 is 0 on success. */
export function takeSiteLocks(asm: Assembly, target: Target): void {
  const wanted = target.plan.sites.map(({ locks = Locks.area }) => locks).filter((locks) => locks !== 0);
  const done = label();
  asm.load(R0, MicroState.siteLocks);
  asm.select(R0, new Map(wanted.map((locks) => [locks, locks])), (locks) => {
    takeLocks(asm, target, locks);
    asm.jump(done);
  });
  asm.place(done);
}

/** The first loop of a uprobe must not hold the locks. So it ends here, and the hit continues with preemption off. */
export function leaveForLocks(asm: Assembly): void {
  asm.store(MicroState.wantsLocks, 1);
  asm.return(1);
}

/** Whether this is an `Emit`, which sends the log as a partial record when it is full. */
export function emitsItem({ op, operand }: Operation): boolean {
  return op === 'Micro' && microOpIn(operand) === MicroOp.Emit;
}

export class MicroRun {
  readonly locks: boolean;
  readonly sendsParts: boolean;
  private readonly readsConstants: boolean;
  /** Preemption is switched off where possible, since a preempted lock holder would keep every other hit waiting. */
  private readonly preemption?: ReturnType<typeof preemptionSwitch>;

  constructor(
    private readonly target: Target,
    code: readonly Operation[],
  ) {
    const ops = new Set(code.filter(({ op }) => op === 'Micro').map(({ operand }) => microOpIn(operand)));
    this.locks = ops.has(MicroOp.Lock);
    this.readsConstants = ops.has(MicroOp.Constant);
    this.sendsParts = code.some(emitsItem);
    if (this.locks && target.preemptible) this.preemption = preemptionSwitch();
  }

  emit(asm: Assembly, steps: Steps): void {
    const { target } = this;
    asm.load(R0, SiteRow.locks(SITE));
    if (this.readsConstants) asm.load(R1, SiteRow.constants(SITE));
    pointAtMicro(asm, target);
    asm.store(MicroState.siteLocks, R0);
    if (this.readsConstants) asm.store(MicroState.constants, R1);
    for (let register = 0; register < MicroRegister.cleared; register++) asm.store(numbered(register), 0);
    forgetLocks(asm, target);
    asm.store(MicroState.wantsLocks, 0);
    asm.store(State.partsLost, 0);
    asm.store(MicroState.stepsLeft, stepsAllowed(target));

    const inTwoParts = this.locks && target.sleepable;
    if (inTwoParts) steps(asm, target);
    if (this.preemption) asm.callKernel(this.preemption.off);
    if (!inTwoParts) return steps(asm, target);
    asm.load(R0, MicroState.wantsLocks);
    asm.when(R0, '!=', 0, () => {
      takeSiteLocks(asm, target);
      const goOn = (): void => steps(asm, { ...target, locked: true });
      asm.when(R0, '==', 0, goOn, () => asm.store(State.ending, Ending.Missed));
    });
  }

  /** Call it after the hit's last record is sent. */
  leave(asm: Assembly): void {
    if (this.locks) releaseLocks(asm, this.target);
    if (this.preemption) asm.callKernel(this.preemption.on);
  }
}
