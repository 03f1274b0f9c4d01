// Reads the state of the kernel's return trampoline, whose address replaces the return address of each call that has a
// uretprobe. The kernel keeps the real addresses in a list for each thread.
import { PAGE_SIZE } from '../../../../support/base/words';
import { hasKernelBtf, kernelBtf } from '../../../../binary/btf/kernel';
import { Assembly, Helper, R0, R1, R2, R6, R7, Reg, Routine, at } from '../asm/assembly';
import { Local } from '../scratch';
import { follow, followChain, offsetOf } from './task';

/** MAX_URETPROBE_DEPTH. The kernel drops the return of a call that finds this many in the list. */
export const MAX_PENDING_RETURNS = 64;
/** The offset of `bp_addr` in `struct uprobe_dispatch_data`. */
const DISPATCHED_ADDRESS = 8;

export const hasUprobes = (): boolean => hasKernelBtf() && kernelBtf().findOffset('xol_area', 'vaddr') !== undefined;

/** Leaves in R0 the address of the `[uprobes]` page, which starts with the return trampoline. */
export function uprobeArea(asm: Assembly): void {
  if (!hasUprobes()) return asm.move(R0, 0);

  asm.call(Helper.currentTask);
  followChain(asm, R0, 'task_struct.mm');
  follow(asm, R0, offsetOf('mm_struct', 'uprobes_state') + offsetOf('uprobes_state', 'xol_area'));
  asm.when(R0, '!=', 0, () => follow(asm, R0, offsetOf('xol_area', 'vaddr')));
}

/** Leaves in R0 the number of calls in the list. */
export function countPendingReturns(asm: Assembly): void {
  asm.call(Helper.currentTaskTyped);
  asm.loadMember(R0, R0, 'task_struct.utask');
  asm.loadMember(R0, R0, 'uprobe_task.depth');
}

/** Leaves in R0 the address of a perf event's uprobe, which no helper gives before Linux 6.6. */
export function dispatchedAddress(asm: Assembly): void {
  asm.call(Helper.currentTask);
  followChain(asm, R0, 'task_struct.utask', 'uprobe_task.vaddr');
  follow(asm, R0, DISPATCHED_ADDRESS);
}

/** Leaves in R0 the innermost `struct return_instance`, or 0. */
export function firstPendingReturn(asm: Assembly): void {
  asm.call(Helper.currentTask);
  followChain(asm, R0, 'task_struct.utask', 'uprobe_task.return_instances');
}

/**
 * A loop callback whose context is a `struct return_instance` and a stack slot. It stops at that slot's instance, or 0.
 */
const SEEK_SLOT: Routine = {
  name: 'seek pending return',
  body: (asm) => {
    const [context, instance] = [R6, R7];
    asm.move(context, R2);
    asm.load(instance, at(context));
    asm.when(instance, '==', 0, () => asm.return(1));
    followChain(asm, instance, 'return_instance.stack');
    asm.load(R1, at(context, 8));
    asm.when(R0, '==', R1, () => asm.return(1));
    followChain(asm, instance, 'return_instance.next');
    asm.store(at(context), R0);
    asm.return(0);
  },
};

/**
 * Takes a stack slot's address and the word in it. Gives the real return address, or the word if it was not replaced.
 */
const REAL_RETURN_ADDRESS: Routine = {
  name: 'real return address',
  body: (asm) => {
    const word = R6;
    asm.move(word, R2);
    asm.store(Local.temporaryEnd, R1);
    // The list also has calls that `longjmp` has left, whose slots may by now hold some other page-aligned address.
    uprobeArea(asm);
    asm.when(R0, '!=', word, () => asm.return(word));
    firstPendingReturn(asm);
    asm.store(Local.temporary, R0);
    asm.call(Helper.loop, MAX_PENDING_RETURNS + 1, SEEK_SLOT, Local.temporary, 0);
    asm.load(R0, Local.temporary);
    asm.when(R0, '==', 0, () => asm.return(word));
    followChain(asm, R0, 'return_instance.orig_ret_vaddr');
    asm.return(R0);
  },
};

/**
 * R0 is the return address read from `slot`. If it is the return trampoline, whichever tool set that, R0 becomes the
 * real one. The trampoline is page-aligned, so other words cost only one test. `slot` must not be R0, R1 or R2.
 */
export function undoTrampoline(asm: Assembly, slot: Reg): void {
  if (!hasUprobes()) return;
  asm.set(R1, R0, '&=', PAGE_SIZE - 1);
  asm.when(R1, '==', 0, () => asm.call(REAL_RETURN_ADDRESS, slot, R0));
}
