// A call in Go code may return on another thread, and its stack may have moved by then. So such a call is known by its
// process and goroutine, and by its distance from the upper end of the goroutine's stack.
import { GOROUTINE_REGISTER, STACK_END_OFFSET } from '../../../../arch/x86/go-convention';
import { Assembly, Helper, Memory, R0, R1, R2, Source } from '../asm/assembly';
import { Target } from '../machine';
import { readPointer } from '../semantics/memory';
import { SiteRow } from '../sites';
import { SITE } from './body';
import { Prologue } from './hooks';

/** Its methods clobber `Local.temporary`. */
export class Goroutines {
  /** The plan has places that follow goroutines. */
  readonly exist: boolean;

  constructor(
    private readonly asm: Assembly,
    private readonly target: Target,
    private readonly prologue: Prologue,
  ) {
    this.exist = target.plan.places.some(({ goroutine }) => goroutine !== undefined);
  }

  /** Emits the code for the site's kind of place. It clobbers R1 first. */
  choose(onGoroutine: () => void, onThread: () => void): void {
    if (!this.exist) return onThread();
    this.asm.load(R1, SiteRow.isOnGoroutine(SITE));
    this.asm.when(R1, '!=', 0, onGoroutine, onThread);
  }

  /** Leaves in R0 the goroutine's word at this offset, which may be in R1. */
  private word(offset: Source): void {
    const { asm } = this;
    this.prologue.register(asm, GOROUTINE_REGISTER);
    asm.compute(R0, '+=', offset);
    asm.load(R0, readPointer(asm, this.target, R0));
  }

  /** Leaves it in R0. */
  id(): void {
    this.asm.load(R1, SiteRow.goroutineIdAt(SITE));
    this.word(R1);
  }

  /** Leaves it in R0. */
  stackEnd(): void {
    this.word(STACK_END_OFFSET);
  }

  /** Leaves in R0 the stack pointer less the end of the stack, which keeps the order of stack pointers. */
  stackPosition(): void {
    this.stackEnd();
    this.asm.move(R2, R0);
    this.prologue.frameAddress(this.asm);
    this.asm.compute(R0, '-=', R2);
  }

  /** Stores the process and the place in one word of a key, and the goroutine in another. */
  storeOwner(processAndPlace: Memory, goroutine: Memory): void {
    const { asm } = this;
    this.prologue.register(asm, GOROUTINE_REGISTER);
    asm.store(goroutine, R0);
    asm.call(Helper.pidTgid);
    asm.load(R1, SiteRow.place(SITE));
    asm.compute(R0, '>>=', 32, '<<=', 32, '|=', R1);
    asm.store(processAndPlace, R0);
  }
}
