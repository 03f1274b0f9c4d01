// What a program reads of the kernel's return trampoline, which stands in for the return addresses of a thread's
// probed calls. The kernel keeps the real ones in a list.
import { PAGE_SIZE } from '../../base/words';
import { hasKernelBtf, kernelBtf } from '../../btf/kernel';
import { Assembly, Helper, R0, R1, R2, R6, R7, Reg, Routine, at } from '../asm/assembly';
import { Local } from '../scratch';
import { follow, followChain, offsetOf } from './task';

/** MAX_URETPROBE_DEPTH. The kernel drops the return of a call that finds this many in the list. */
export const MAX_PENDING_RETURNS = 64;
/** Of `bp_addr` in `struct uprobe_dispatch_data`. */
const DISPATCHED_ADDRESS = 8;

export const hasUprobes = (): boolean => hasKernelBtf() && kernelBtf().findOffset('xol_area', 'vaddr') !== undefined;

/** Leaves in R0 the address of the page that starts with the trampoline, and in which probed instructions are stepped. */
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

/** Its context is a `struct return_instance` and a slot on the stack. It stops at that slot's, or at 0. */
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

/** Takes a slot on the stack, and the word that it holds. */
const REAL_RETURN_ADDRESS: Routine = {
  name: 'real return address',
  body: (asm) => {
    const word = R6;
    asm.move(word, R2);
    asm.store(Local.temporaryEnd, R1);
    // The list also has calls that `longjmp` has left, whose slots may hold another page's start by now.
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
 * R0 has the word at `slot`, where a return address belongs. If it is the trampoline, ours or another tool's, it becomes
 * the real one. The trampoline starts a page, so other words cost only a test. `slot` is none of R0 to R2.
 */
export function undoTrampoline(asm: Assembly, slot: Reg): void {
  if (!hasUprobes()) return;
  asm.set(R1, R0, '&=', PAGE_SIZE - 1);
  asm.when(R1, '==', 0, () => asm.call(REAL_RETURN_ADDRESS, slot, R0));
}
