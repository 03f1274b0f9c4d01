// Follows a call through the tail calls whose targets are known only at run time. `SiteRole` has the rules. All of it
// comes before a hit claims scratch memory, so that the sites of a call which is not ours cost little.
import { SiteRole } from '../../../../model/program/binding';
import { Assembly, Label, R0, R1, R6, at, label } from '../asm/assembly';
import { Counter } from '../layout';
import { word } from '../maps';
import { COUNTERS } from './body';
import { Frames } from './frames';
import { Prologue } from './hooks';
import { count } from './records';

export const TAIL_CALL_ROLES: readonly SiteRole[] = ['escape', 'interposable', 'afterCall', 'discard'];

/** The least certain tail call that a call has made. After any, its return counts as missed until a site sees it. */
const TailCall = { None: 0, Interposable: 1, Escape: 2 } as const;

const FRAME = R6;
/** No user address has a bit in its highest byte, so a frame keeps its `TailCall` there. */
const TAIL_CALL = at(FRAME, 7, 1);

type WhenRole = (roles: readonly SiteRole[], then: () => void) => void;

export class TailCalls {
  constructor(
    private readonly asm: Assembly,
    private readonly prologue: Prologue,
    private readonly frames: Frames,
    private readonly leave: Label,
  ) {}

  /** Goes to `leave` unless a call may return at the site. Clobbers R6. */
  emit(whenRole: WhenRole): void {
    const { asm, frames, leave } = this;
    whenRole(['discard'], () => {
      frames.discard();
      asm.jump(leave);
    });
    whenRole(['escape'], () => this.note(TailCall.Escape));
    whenRole(['interposable'], () => this.note(TailCall.Interposable));
    whenRole(['afterCall'], () => {
      this.find(leave);
      this.prologue.register(asm, 'rip');
      this.checkReturnAddress();
      this.settle();
    });
    whenRole(['sharedReturn'], () => {
      this.find(leave);
      asm.load(R0, TAIL_CALL);
      asm.jumpIf(R0, '==', TailCall.Escape, leave);
      asm.when(R0, '!=', TailCall.None, () => {
        frames.readReturnAddress();
        this.checkReturnAddress();
        this.settle();
      });
    });
    whenRole(['return'], () => {
      const absent = label();
      this.find(absent);
      this.settle();
      asm.place(absent);
    });
  }

  private find(absent: Label): void {
    this.frames.find(absent);
    this.asm.move(FRAME, R0);
  }

  /** The frame is another call's unless it has the return address in R0. */
  private checkReturnAddress(): void {
    const { asm } = this;
    asm.load(R1, at(FRAME));
    asm.compute(R1, '<<=', 8, '>>=', 8);
    asm.jumpIf(R0, '!=', R1, this.leave);
  }

  private note(tailCall: number): void {
    const { asm } = this;
    this.find(this.leave);
    this.frames.readReturnAddress();
    this.checkReturnAddress();
    asm.load(R1, TAIL_CALL);
    asm.jumpIf(R1, '>=', tailCall, this.leave);
    asm.store(TAIL_CALL, tailCall);
    asm.when(R1, '==', TailCall.None, () => count(asm, Counter.missed));
    asm.jump(this.leave);
  }

  /** The return has been seen, so it no longer counts as missed. */
  private settle(): void {
    const { asm } = this;
    asm.load(R0, TAIL_CALL);
    asm.when(R0, '!=', TailCall.None, () => {
      asm.store(TAIL_CALL, TailCall.None);
      asm.move(R0, -1);
      asm.atomic('add', word(COUNTERS, Counter.missed), R0);
    });
  }
}
