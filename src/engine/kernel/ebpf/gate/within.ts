// `within`: records, for each thread and place, the outermost call of the function that is still under way.
//
// A call can end with no return, so each entry has a witness that shows whether it is stale. In user mode, after
// `longjmp` or an exception, the stack has shrunk past the call's slot, or the slot holds another return address. In
// the kernel a kretprobe overwrites the slot, but a call ends with no return only if its task does, so the witness is
// the task. In Go, calls belong to goroutines, and the witness includes the id, since `runtime.g` is reused.
import { Assembly, Helper, Label, Memory, R0, R1, R2, R6, at, label } from '../asm/assembly';
import { Kept, SITE } from '../hooks/body';
import { loadReturnAddress, storeThreadAndPlace } from '../hooks/frames';
import { Goroutines } from '../hooks/goroutines';
import { Prologue, userRegister } from '../hooks/hooks';
import { Target } from '../machine';
import { lookUp } from '../maps';
import { Local } from '../scratch';
import { readPointer } from '../semantics/memory';
import { SiteRow } from '../sites';

const MAX_CALLS = 1 << 15;
const MAX_GO_CALLS = 1 << 17;
/** The two words of a new entry. The main function has no use for these slots before a handler runs. */
const [NEW_SLOT, NEW_WITNESS] = [Kept.retirement, Kept.site];
const CALL = R6;
const [SLOT, WITNESS] = [at(CALL), at(CALL, 8)];

/** Its methods clobber R6. */
export class Within {
  private readonly map: number;
  private readonly inUserMode: boolean;
  private readonly goroutines: Goroutines;
  /** In a plan with places in Go, the goroutine comes before the word with the place. */
  private readonly key: Memory;

  constructor(
    private readonly asm: Assembly,
    private readonly target: Target,
    private readonly prologue: Prologue,
  ) {
    this.goroutines = new Goroutines(asm, target, prologue);
    const inGo = this.goroutines.exist;
    this.key = inGo ? Local.temporaryEnd : Local.scratch;
    this.map = target.privateMaps.cache('within', inGo ? 16 : 8, 16, inGo ? MAX_GO_CALLS : MAX_CALLS);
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
    asm.store(NEW_SLOT, R6);
    asm.store(NEW_WITNESS, R0);
    this.makeKey();
    asm.call(Helper.mapUpdate, { map: this.map }, this.key, NEW_SLOT, 0);
    asm.place(done);
  }

  leave(): void {
    const done = label();
    this.find(done);
    this.compareDepth('<', done);
    this.asm.call(Helper.mapDelete, { map: this.map }, this.key);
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

  private makeKey(): void {
    const { asm, goroutines } = this;
    goroutines.choose(
      () => goroutines.storeOwner(Local.scratch, this.key),
      () => {
        storeThreadAndPlace(asm, Local.scratch);
        if (goroutines.exist) asm.store(this.key, 0);
      },
    );
  }

  private find(absent: Label): void {
    this.makeKey();
    lookUp(this.asm, CALL, this.map, this.key, absent);
  }

  private depth(): void {
    const { asm, goroutines } = this;
    const isSaved = this.inUserMode && !this.target.sleepable;
    goroutines.choose(
      () => goroutines.stackPosition(),
      () => (isSaved ? userRegister(asm, 'rsp') : this.prologue.frameAddress(asm)),
    );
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
    if (!this.inUserMode) return this.asm.call(Helper.currentTask);
    this.goroutines.choose(
      () => this.goroutineWitness(slot),
      () => loadReturnAddress(this.asm, this.target, this.prologue, slot),
    );
  }

  /** The return address plus, in the upper half, the goroutine's id. It clobbers the key. */
  private goroutineWitness(slot: () => void): void {
    const { asm, goroutines } = this;
    goroutines.id();
    asm.compute(R0, '<<=', 32);
    asm.store(Local.scratch, R0);
    goroutines.stackEnd();
    asm.move(R2, R0);
    slot();
    asm.compute(R0, '+=', R2);
    asm.load(R0, readPointer(asm, this.target, R0));
    asm.load(R1, Local.scratch);
    asm.compute(R0, '+=', R1);
  }
}
