// `within`: records, for each thread and place, the outermost call of the function that is still under way.
//
// A call can end with no return, so each entry has a witness that shows whether it is stale. In user mode, after
// `longjmp` or an exception, the stack has shrunk past the call's slot, or the slot holds another return address. In
// the kernel a kretprobe overwrites the slot, but a call ends with no return only if its task does, so the witness is
// the task.
import { Assembly, Helper, Label, R0, R1, R6, at, label } from '../asm/assembly';
import { SITE } from '../hooks/body';
import { loadReturnAddress, storeThreadAndPlace } from '../hooks/frames';
import { Prologue, userRegister } from '../hooks/hooks';
import { Target } from '../machine';
import { lookUp } from '../maps';
import { Local } from '../scratch';
import { SiteRow } from '../sites';

const MAX_CALLS = 1 << 15;
const KEY = Local.scratch;
const CALL = R6;
const [SLOT, WITNESS] = [at(CALL), at(CALL, 8)];

/** Its methods clobber R6. */
export class Within {
  private readonly map: number;
  private readonly inUserMode: boolean;

  constructor(
    private readonly asm: Assembly,
    private readonly target: Target,
    private readonly prologue: Prologue,
  ) {
    this.map = target.privateMaps.cache('within', 8, 16, MAX_CALLS);
    this.inUserMode = target.plan.module.type === 'user';
  }

  enter(): void {
    const { asm } = this;
    const [outermost, done] = [label(), label()];
    this.find(outermost);
    this.compareDepth('>=', outermost);
    this.checkWitness(outermost);
    asm.jump(done);
    asm.place(outermost);
    this.depth();
    asm.move(R6, R0);
    this.witness(() => asm.move(R0, R6));
    asm.store(Local.temporary, R6);
    asm.store(Local.temporaryEnd, R0);
    asm.call(Helper.mapUpdate, { map: this.map }, KEY, Local.temporary, 0);
    asm.place(done);
  }

  leave(): void {
    const done = label();
    this.find(done);
    this.compareDepth('<', done);
    this.asm.call(Helper.mapDelete, { map: this.map }, KEY);
    this.asm.place(done);
  }

  skipOutside(outside: Label): void {
    this.asm.load(R0, SiteRow.hasWithin(SITE));
    this.asm.when(R0, '!=', 0, () => {
      this.find(outside);
      if (this.inUserMode) this.compareDepth('>', outside);
      this.checkWitness(outside);
    });
  }

  private find(absent: Label): void {
    storeThreadAndPlace(this.asm, KEY);
    lookUp(this.asm, CALL, this.map, KEY, absent);
  }

  private depth(): void {
    if (this.inUserMode && !this.target.sleepable) userRegister(this.asm, 'rsp');
    else this.prologue.frameAddress(this.asm);
  }

  /** Jumps if `stack pointer <comparison> the call's stack slot`. */
  private compareDepth(comparison: '<' | '>' | '>=', to: Label): void {
    this.depth();
    this.asm.load(R1, SLOT);
    this.asm.jumpIf(R0, comparison, R1, to);
  }

  private checkWitness(ended: Label): void {
    const { asm } = this;
    this.witness(() => asm.load(R0, SLOT));
    asm.load(R1, WITNESS);
    asm.jumpIf(R0, '!=', R1, ended);
  }

  /** Leaves in R0 a value that stays the same while the call lasts: its return address, or in the kernel its task. */
  private witness(slot: () => void): void {
    if (this.inUserMode) loadReturnAddress(this.asm, this.target, this.prologue, slot);
    else this.asm.call(Helper.currentTask);
  }
}
