// What the main function of a program keeps, and what it offers the form that runs inside it.
import { Assembly, FP, Label, R7, R8, R9, at, label } from '../asm/assembly';
import { Ending } from '../machine';

/** They point at the place's Counter, the site's row and the kernel's context. A body that needs scratch memory may change them. */
export const [COUNTERS, SITE, HOOK_CONTEXT] = [R7, R8, R9];

/**
 * Below the locals of every function. `retirement` has the bits that this hit will set; `bias` is a dynamic watchpoint's, whose
 * handler is never preempted and so may have the larger frame.
 */
export const Kept = {
  hookContext: at(FP, -32),
  site: at(FP, -40),
  retirement: at(FP, -48),
  bias: at(FP, -56),
} as const;

/** The label for each Ending. */
export const ENDINGS: readonly Label[] = Object.values(Ending).map(label);

/** Puts these values in `Area.context`. It needs SITE and HOOK_CONTEXT. */
export type Fill = (names: readonly string[]) => void;

export interface Body {
  readonly needsScratch: boolean;
  readonly mayTrace: boolean;
  /** It may reach its endings with the data area's lock, and it may send records before them. */
  readonly locks?: boolean;
  readonly sendsParts?: boolean;
  /** What follows every ending, once the records are sent. */
  leave?(asm: Assembly): void;
  /** Runs the site's code, and jumps to one of the endings. A part needs `fillHeader`, which needs what `fill` does. */
  emit(asm: Assembly, fill: Fill, fillHeader: () => void): void;
}
