// Puts the real return addresses into the snapshot's stacks, where the kernel's return trampoline has replaced them.
import { LONGEST_OTHER_STACK, LONGEST_STACK, RED_ZONE, SavedAt, SnapshotAt } from '../../backtrace/snapshot';
import { PAGE_SIZE } from '../../base/words';
import { Assembly, R0, R1, R2, R7, R8, Reg, at } from '../asm/assembly';
import { followChain } from '../hooks/task';
import { MAX_PENDING_RETURNS, firstPendingReturn, hasUprobes } from '../hooks/trampoline';
import { Target } from '../machine';
import { SNAPSHOT, Work, member, saved, snapshotLoop } from './work';

/** Sets `slot` to the place in the copied stacks of the address in R0, or returns if neither has it. */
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
  // The list also has calls that `longjmp` has left, whose slots hold something else by now.
  asm.set(R0, at(slot, SnapshotAt.stack, 4), '&=', PAGE_SIZE - 1);
  asm.when(R0, '!=', 0, () => asm.return(0));

  followChain(asm, instance, 'return_instance.orig_ret_vaddr');
  asm.load(R1, Work.is32Bit);
  asm.when(
    R1,
    '==',
    0,
    () => asm.store(at(slot, SnapshotAt.stack), R0),
    () => asm.store(at(slot, SnapshotAt.stack, 4), R0),
  );
}

export function restoreReturnAddresses(asm: Assembly, target: Target): void {
  if (!hasUprobes()) return;
  firstPendingReturn(asm);
  asm.store(Work.entry, R0);
  snapshotLoop(asm, target, MAX_PENDING_RETURNS, 'restore return address', restoreNext);
}
