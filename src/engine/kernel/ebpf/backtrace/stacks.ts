// Copies the thread's user stack into the snapshot. On an alternate signal stack, it copies the interrupted stack too.
import {
  LONGEST_OTHER_STACK,
  LONGEST_STACK,
  RED_ZONE,
  SavedAt,
  SnapshotAt,
} from '../../../../output/backtrace/snapshot';
import { PAGE_SIZE } from '../../../../support/base/words';
import { COMPATIBILITY_CS } from '../../../../arch/x86/registers';
import { Assembly, R0, R1, R2, R3, R7, R8, Reg, Routine, at, label } from '../asm/assembly';
import { MAX_PENDING_RETURNS, firstPendingReturn, hasUprobes } from '../hooks/return-trampoline';
import { followChain, followMember } from '../hooks/task';
import { Target } from '../machine';
import { SCRATCH, advance } from '../scratch';
import { userReader } from '../semantics/memory';
import { findMapping } from './find-mapping';
import { SNAPSHOT, Work, member, pointAtEnd, saved, snapshotLoop, snapshotRoutine } from './work';

/** `_start` has pushed nothing yet, but its rules may look at the first words above. */
const ABOVE_FIRST_FRAME = 16;
const MappingFlag = { Write: 0x2, Device: 0x4400 } as const;
const Selector = { Code: 0x33, Stack: 0x2b } as const;

/** Copies one page at a time, since a page that was never touched cannot be read without sleeping. It becomes zeros. */
function copyPage(asm: Assembly, target: Target): void {
  const [from, length] = [R7, R8];
  asm.load(from, Work.copying.start);
  asm.load(R1, Work.copying.end);
  asm.when(from, '>=', R1, () => asm.return(1));
  asm.set(length, from, '|=', PAGE_SIZE - 1, '+=', 1);
  asm.atMost(length, R1);
  asm.store(Work.copying.start, length);
  asm.compute(length, '-=', from);
  asm.atMost(length, PAGE_SIZE);
  pointAtEnd(asm, target, R1);
  asm.call(userReader(target), R1, length, from);
  advance(asm, Work.size, length);
}

/** Takes a stack pointer, and the most bytes to copy. */
function copyStack(target: Target): Routine {
  return snapshotRoutine(target, 'copy stack', (asm) => {
    const [pointer, end] = [R7, R8];
    const found = label();
    asm.move(pointer, R2);
    asm.set(end, R3, '+=', pointer, '-=', RED_ZONE);
    // The pointer of a stack that has overflowed is below its mapping.
    for (const above of [0, PAGE_SIZE]) {
      asm.set(R2, pointer, '+=', above);
      asm.call(findMapping(target), SCRATCH, R2);
      followMember(asm, R0, 'vm_area_struct', 'vm_flags');
      asm.compute(R0, '&=', MappingFlag.Write | MappingFlag.Device);
      asm.jumpIf(R0, '==', MappingFlag.Write, found);
    }
    asm.return(0);
    asm.place(found);
    asm.load(R0, Work.last.end);
    asm.atMost(end, R0);
    // Above the first frame of the main thread are only its arguments and environment.
    asm.load(R0, Work.space);
    followMember(asm, R0, 'mm_struct', 'start_stack');
    asm.compute(R0, '+=', ABOVE_FIRST_FRAME);
    asm.when(R0, '>', pointer, () => asm.atMost(end, R0));
    asm.store(Work.copying.end, end);
    asm.compute(pointer, '-=', RED_ZONE);
    asm.store(Work.copying.start, pointer);
    snapshotLoop(asm, target, LONGEST_STACK / PAGE_SIZE + 1, 'copy page', (inner) => copyPage(inner, target));
    asm.return(0);
  });
}

/**
 * Looks at offset 4 * R1 of the copy for a `struct sigcontext`, recognised by its selectors, whose stack pointer is
 * outside the copy. A false match only costs a copy, since the unwinder follows the rules wherever they lead.
 */
function findInterrupted(asm: Assembly): void {
  const [context, pointer] = [R1, R2];
  const matches = (offset: number, selector: number): void => {
    asm.load(R0, at(context, SnapshotAt.stack + offset, 2));
    asm.when(R0, '!=', selector, () => asm.return(0));
  };
  asm.compute(context, '*=', 4);
  asm.atMost(context, LONGEST_STACK);
  asm.compute(context, '+=', SNAPSHOT);
  const as64Bit = (): void => {
    matches(24, Selector.Code);
    matches(30, Selector.Stack);
    asm.load(pointer, at(context, SnapshotAt.stack));
  };
  const as32Bit = (): void => {
    matches(16, COMPATIBILITY_CS);
    matches(28, Selector.Stack);
    asm.load(pointer, at(context, SnapshotAt.stack + 24, 4));
  };
  asm.load(R0, Work.is32Bit);
  asm.when(R0, '==', 0, as64Bit, as32Bit);
  asm.load(R0, saved(SavedAt.sp));
  asm.when(pointer, '>=', R0, () => {
    asm.load(R0, Work.copying.end);
    asm.when(pointer, '<', R0, () => asm.return(0));
  });
  asm.store(member('otherSp', 8), pointer);
  asm.return(1);
}

export function copyStacks(asm: Assembly, target: Target): void {
  const contextSize = 32;
  const noteSize = (name: 'otherAt' | 'stackSize'): void => {
    asm.set(R0, Work.size, '-=', SnapshotAt.stack);
    asm.store(member(name), R0);
  };
  asm.store(Work.size, SnapshotAt.stack);
  asm.store(member('otherSp', 8), 0);
  asm.load(R2, saved(SavedAt.sp));
  asm.call(copyStack(target), SCRATCH, R2, LONGEST_STACK);
  noteSize('otherAt');
  asm.when(R0, '>', contextSize, () => {
    asm.set(R1, R0, '-=', contextSize, '>>=', 2);
    snapshotLoop(asm, target, R1, 'find interrupted', findInterrupted);
  });
  asm.load(R2, member('otherSp', 8));
  asm.when(R2, '!=', 0, () => asm.call(copyStack(target), SCRATCH, R2, LONGEST_OTHER_STACK));
  noteSize('stackSize');
}

/**
 * Sets `slot` to the offset, in the copied stacks, of the address in R0. Returns from the routine if neither has it.
 */
function locateInCopy(asm: Assembly, slot: Reg): void {
  asm.load(R1, saved(SavedAt.sp));
  asm.set(slot, R0, '-=', R1, '+=', RED_ZONE);
  asm.load(R2, member('otherAt'));
  asm.when(slot, '>=', R2, () => {
    asm.load(R1, member('otherSp', 8));
    asm.set(slot, R0, '-=', R1, '+=', RED_ZONE);
    asm.set(R1, member('stackSize'), '-=', R2);
    asm.when(slot, '>=', R1, () => asm.return(0));
    asm.compute(slot, '+=', R2);
  });
  asm.when(slot, '>', LONGEST_STACK + LONGEST_OTHER_STACK - 8, () => asm.return(0));
}

function restoreNext(asm: Assembly): void {
  const [instance, slot] = [R7, R8];
  asm.load(instance, Work.entry);
  asm.when(instance, '==', 0, () => asm.return(1));
  followChain(asm, instance, 'return_instance.next');
  asm.store(Work.entry, R0);

  followChain(asm, instance, 'return_instance.stack');
  locateInCopy(asm, slot);
  asm.compute(slot, '+=', SNAPSHOT);
  // The kernel's list also has calls that `longjmp` has left, whose stack slots hold something else by now.
  asm.set(R0, at(slot, SnapshotAt.stack, 4), '&=', PAGE_SIZE - 1);
  asm.when(R0, '!=', 0, () => asm.return(0));

  followChain(asm, instance, 'return_instance.orig_ret_vaddr');
  asm.load(R1, Work.is32Bit);
  const storeWord = (size: 4 | 8) => () => asm.store(at(slot, SnapshotAt.stack, size), R0);
  asm.when(R1, '==', 0, storeWord(8), storeWord(4));
}

export function restoreReturnAddresses(asm: Assembly, target: Target): void {
  if (!hasUprobes()) return;
  firstPendingReturn(asm);
  asm.store(Work.entry, R0);
  snapshotLoop(asm, target, MAX_PENDING_RETURNS, 'restore return address', restoreNext);
}
