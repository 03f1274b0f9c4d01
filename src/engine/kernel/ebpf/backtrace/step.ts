// Steps from a frame to its caller, by `Walk.rule`. Beyond the first frame only ip, sp, bp and bx are known.
import { RuleAt, RuleKind, SLOTS_FROM_BP, Slot } from '../../../../output/backtrace/compact-rule';
import { SavedAt } from '../../../../output/backtrace/snapshot';
import { PAGE_SIZE } from '../../../../support/base/words';
import {
  Assembly,
  Helper,
  Label,
  Memory,
  R0,
  R1,
  R2,
  R3,
  R7,
  R8,
  Reg,
  Routine,
  Source,
  at,
  label,
} from '../asm/assembly';
import { follow } from '../hooks/task';
import { Target } from '../machine';
import { SCRATCH } from '../scratch';
import { readAgainAsleep } from '../semantics/memory';
import { SNAPSHOT, STACK_WINDOW, Walk, WorkArea, snapshotRoutine } from './work';

/** A frame pointer that is below the stack pointer, or this far above it, is taken for garbage. */
const LARGEST_FRAME = 8 << 20;
/** The window starts up to this far below the word that is wanted, where the frame's saved registers are. */
const WINDOW_ALIGNMENT = 64;
/** The `savedAt` of a register whose value is lost. Reading this address fails. */
const NOWHERE = 1;
const TRACKED = ['bp', 'bx'] as const;

const ruleByte = (name: keyof typeof RuleAt): Memory => at(SNAPSHOT, Walk.rule.offset + RuleAt[name], 1);

/** Leaves in R0 the word at offset R1 of the window, our cached piece of the stack. */
function takeFromWindow(asm: Assembly): void {
  asm.compute(R1, '&=', STACK_WINDOW - 1, '+=', SNAPSHOT);
  asm.load(R2, Walk.wordMask);
  asm.set(R0, at(R1, WorkArea.window), '&=', R2);
}

/** Takes an address, and gives the word there. It refills the window, so that one read serves several frames. */
function moveWindow(target: Target): Routine {
  return snapshotRoutine(target, 'move window', (asm) => {
    const [offset, size] = [R7, R8];
    const read = (helper: number): void => {
      asm.load(R3, Walk.windowStart);
      asm.call(helper, at(SNAPSHOT, WorkArea.window), size, R3);
    };
    asm.set(offset, R2, '&=', WINDOW_ALIGNMENT - 1);
    asm.compute(R2, '-=', offset);
    asm.store(Walk.windowStart, R2);
    // The next page may not be mapped, so the window extends into it only if the wanted word does.
    asm.compute(R2, '&=', PAGE_SIZE - 1);
    asm.set(size, PAGE_SIZE, '-=', R2);
    asm.load(R1, Walk.wordSize);
    asm.set(R0, offset, '+=', R1);
    asm.when(R0, '>', size, () => asm.move(size, 2 * WINDOW_ALIGNMENT));
    asm.atMost(size, STACK_WINDOW);
    asm.set(R0, size, '-=', R1, '+=', 1);
    asm.store(Walk.windowWords, R0);
    // Try the cheaper helper, which cannot sleep, first: a stack is nearly always resident.
    read(Helper.readUser);
    readAgainAsleep(asm, target, read);
    asm.when(R0, '!=', 0, () => {
      asm.store(Walk.windowWords, 0);
      asm.store(Walk.hasFailed, 1);
      asm.return(0);
    });
    asm.move(R1, offset);
    takeFromWindow(asm);
    asm.return(R0);
  });
}

/** Leaves in R0 the word at the address in R2, or sets `Walk.hasFailed`. */
function loadWord(asm: Assembly, target: Target): void {
  asm.load(R0, Walk.windowStart);
  asm.set(R1, R2, '-=', R0);
  asm.load(R0, Walk.windowWords);
  const refill = (): void => asm.call(moveWindow(target), SCRATCH, R2);
  asm.when(R1, '<', R0, () => takeFromWindow(asm), refill);
}

/** Takes a register's index in `struct pt_regs`, and gives its value in this frame. Saved registers are read lazily. */
function registerValue(target: Target): Routine {
  return snapshotRoutine(target, 'register value', (asm) => {
    const give = (value: Memory): void => {
      asm.load(R0, value);
      asm.return(R0);
    };
    asm.when(R2, '==', SavedAt.sp / 8, () => give(Walk.sp));
    for (const name of TRACKED) {
      asm.when(R2, '==', SavedAt[name] / 8, () => {
        const { value, savedAt } = Walk[name];
        asm.load(R2, savedAt);
        asm.when(R2, '==', 0, () => give(value));
        loadWord(asm, target);
        asm.store(value, R0);
        asm.store(savedAt, 0);
        asm.return(R0);
      });
    }
    asm.load(R0, Walk.depth);
    asm.when(R0, '!=', 1, () => asm.store(Walk.hasFailed, 1));
    asm.load(R0, Walk.registers);
    asm.compute(R2, '*=', 8, '+=', R0);
    follow(asm, R2, 0);
    asm.load(R1, Walk.wordMask);
    asm.compute(R0, '&=', R1);
    asm.return(R0);
  });
}

function loadRegister(asm: Assembly, target: Target, register: Source): void {
  asm.call(registerValue(target), SCRATCH, register);
}

/** Turns a rule's encoded stack slot, in R2, into its address. */
function locateSlot(asm: Assembly, origin: Reg): void {
  asm.load(R1, Walk.wordSize);
  asm.compute(R2, '-=', Slot.Origin, '*=', R1, '+=', origin);
}

function noteSaved(asm: Assembly, origin: Reg): void {
  for (const name of TRACKED) {
    asm.load(R2, ruleByte(name));
    asm.when(R2, '!=', Slot.Unchanged, () => {
      const markLost = (): void => asm.move(R2, NOWHERE);
      asm.when(R2, '==', Slot.Lost, markLost, () => locateSlot(asm, origin));
      asm.store(Walk[name].savedAt, R2);
    });
  }
}

/** Leaves the frame address in R8. */
function followFramePointer(asm: Assembly, target: Target, complete: Label, cut: Label): void {
  const frame = R8;
  loadRegister(asm, target, SavedAt.bp / 8);
  asm.move(frame, R0);
  // 0 marks the outermost frame only within a chain of frame pointers. Other code may have any value in bp.
  asm.when(frame, '==', 0, () => {
    asm.load(R0, Walk.hasFailed);
    asm.jumpIf(R0, '!=', 0, cut);
    asm.load(R0, Walk.chainDepth);
    asm.load(R1, Walk.depth);
    asm.jumpIf(R0, '==', R1, complete);
  });
  asm.load(R1, Walk.sp);
  asm.set(R0, frame, '-=', R1);
  asm.jumpIf(R0, '>=', LARGEST_FRAME, cut);
  asm.load(R1, Walk.wordSize);
  asm.set(R0, R1, '-=', 1, '&=', frame);
  asm.jumpIf(R0, '!=', 0, cut);
  asm.store(Walk.bp.savedAt, frame);
  asm.store(Walk.bx.savedAt, NOWHERE);
  asm.compute(frame, '+=', R1, '+=', R1);
  asm.set(R0, Walk.depth, '+=', 1);
  asm.store(Walk.chainDepth, R0);
}

/** For kinds above `Plain`. Sets R8 to the frame address. It may jump to `found`, with the caller's ip in R0. */
function stepByRareRule(asm: Assembly, target: Target, found: Label): void {
  const [kind, frame] = [R7, R8];
  const whenKind = (wanted: number, then: () => void): void => {
    asm.set(R0, ruleByte('kind'), '&=', SLOTS_FROM_BP - 1);
    asm.when(R0, '==', wanted, then);
  };
  const readFrame = (): void => {
    asm.move(R2, frame);
    loadWord(asm, target);
    asm.move(frame, R0);
  };
  whenKind(RuleKind.Signal, () => {
    const origin = R7;
    readFrame();
    asm.load(origin, Walk.sp);
    noteSaved(asm, origin);
    asm.load(R2, ruleByte('extra'));
    locateSlot(asm, origin);
    loadWord(asm, target);
    asm.store(Walk.isReturn, 0);
    asm.jump(found);
  });
  whenKind(RuleKind.ReturnInRegister, () => {
    asm.load(R2, ruleByte('extra'));
    loadRegister(asm, target, R2);
    noteSaved(asm, frame);
    asm.jump(found);
  });
  whenKind(RuleKind.Injected, () => asm.store(Walk.isReturn, 0));
  whenKind(RuleKind.Stub, () => {
    asm.set(R0, Walk.ip, '&=', 15);
    asm.load(R1, ruleByte('extra'));
    asm.load(R2, Walk.wordSize);
    asm.when(R0, '>=', R1, () => asm.compute(frame, '+=', R2));
  });
  whenKind(RuleKind.Indirect, () => {
    readFrame();
    asm.load(R0, ruleByte('extra'));
    asm.compute(frame, '+=', R0);
  });
  asm.load(kind, ruleByte('kind'));
  asm.move(R0, frame);
  asm.when(kind, '>=', SLOTS_FROM_BP, () => loadRegister(asm, target, SavedAt.bp / 8));
  noteSaved(asm, R0);
}

/** Falls through with `Walk` in the caller's frame, or jumps to `complete` or `cut`. Clobbers R7 and R8. */
export function stepToCaller(asm: Assembly, target: Target, complete: Label, cut: Label): void {
  const [kind, frame] = [R7, R8];
  const [justCalled, returning, found] = [label(), label(), label()];
  asm.store(Walk.isReturn, 1);
  asm.load(kind, ruleByte('kind'));
  asm.when(kind, '<', RuleKind.Plain, () => {
    asm.jumpIf(kind, '==', RuleKind.Outermost, complete);
    asm.jumpIf(kind, '==', RuleKind.Unknown, cut);
    // A signal interrupted a call through a bad pointer.
    asm.jumpIf(kind, '==', RuleKind.NotCode, justCalled);
    asm.load(R0, Walk.depth);
    asm.load(R1, Walk.isAtCall);
    asm.jumpIf(R0, '==', R1, justCalled);
    followFramePointer(asm, target, complete, cut);
    asm.jump(returning);
    asm.place(justCalled);
    asm.load(R0, Walk.wordSize);
    asm.set(frame, Walk.sp, '+=', R0);
    asm.jump(returning);
  });
  asm.load(R2, ruleByte('base'));
  asm.load(R0, Walk.sp);
  asm.when(R2, '!=', SavedAt.sp / 8, () => loadRegister(asm, target, R2));
  asm.set(frame, Walk.rule, '<<=', 32, 's>>=', 40, '+=', R0);
  const plain = (): void => noteSaved(asm, frame);
  asm.when(kind, '==', RuleKind.Plain, plain, () => stepByRareRule(asm, target, found));

  asm.place(returning);
  asm.load(R0, Walk.sp);
  asm.jumpIf(R0, '==', frame, cut);
  asm.load(R0, Walk.wordSize);
  asm.set(R2, frame, '-=', R0);
  loadWord(asm, target);
  asm.place(found);
  asm.store(Walk.ip, R0);
  asm.store(Walk.sp, frame);
  asm.load(R0, Walk.hasFailed);
  asm.jumpIf(R0, '!=', 0, cut);
}
