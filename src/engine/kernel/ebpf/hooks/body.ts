// The interface between a program's main function and its body, which is the interpreter or compiled handlers.
import { Assembly, FP, Label, R7, R8, R9, at, label } from '../asm/assembly';
import { Ending } from '../machine';

/** Pointers to the place's counters, the site's row and the hook's context. A body with scratch may clobber them. */
export const [COUNTERS, SITE, HOOK_CONTEXT] = [R7, R8, R9];

/**
 * The main function's stack slots, below `Local`. `retirement` has the Retirement bits that this hit will set. `bias`
 * is only for a dynamic watchpoint, whose handler is never preempted and so may exceed the frame size that `Local`
 * warns of.
 */
export const Kept = {
  hookContext: at(FP, -32),
  site: at(FP, -40),
  retirement: at(FP, -48),
  bias: at(FP, -56),
} as const;

/** The label for each Ending. */
export const ENDINGS: readonly Label[] = Object.values(Ending).map(label);

/** Emits code that puts the named values in `Area.context`. It needs SITE and HOOK_CONTEXT. */
export type Fill = (names: readonly string[]) => void;

export interface Body {
  readonly needsScratch: boolean;
  readonly mayTrace: boolean;
  /** The body may hold the data area's lock at its endings; it may send partial records before them. */
  readonly locks?: boolean;
  readonly sendsParts?: boolean;
  /** Cleans up after every ending, once the records are sent. */
  leave?(asm: Assembly): void;
  /**
   * Runs the site's code, and jumps to one of ENDINGS. Call `fillHeader`, like `fill`, before sending a partial record.
   */
  emit(asm: Assembly, fill: Fill, fillHeader: () => void): void;
}
