// The kernel's return probes replace a return address with that of a trampoline, and keep the real one in a list.
import { PAGE_SIZE } from '../../base/words';
import { kernelBtf } from '../../btf/kernel';
import { Assembly, Helper, R0, R1, R7, label } from '../asm/assembly';
import { follow } from '../hooks/task';
import { Target } from '../machine';
import { followMember } from './find-mapping';
import { Walk, Work, snapshotLoop } from './work';

/** The kernel's MAX_URETPROBE_DEPTH */
const MOST_PENDING_RETURNS = 64;

const hasUprobes = (): boolean => kernelBtf().findOffset('xol_area', 'vaddr') !== undefined;

/** Leaves in R0 the address of the page that starts with the trampoline, and in which probed instructions are stepped. */
export function followUprobeArea(asm: Assembly): void {
  if (!hasUprobes()) return asm.move(R0, 0);
  const btf = kernelBtf();
  asm.load(R0, Work.space);
  follow(asm, R0, btf.offsetOf('mm_struct', 'uprobes_state') + btf.offsetOf('uprobes_state', 'xol_area'));
  asm.when(R0, '!=', 0, () => followMember(asm, R0, 'xol_area', 'vaddr'));
}

function tryPendingReturn(asm: Assembly): void {
  const pending = R7;
  asm.load(pending, Work.entry);
  asm.when(pending, '==', 0, () => asm.return(1));
  followMember(asm, pending, 'return_instance', 'next');
  asm.store(Work.entry, R0);
  followMember(asm, pending, 'return_instance', 'stack');
  asm.load(R1, Walk.wordSize);
  asm.compute(R0, '+=', R1);
  asm.load(R1, Walk.sp);
  asm.when(R0, '!=', R1, () => asm.return(0));
  followMember(asm, pending, 'return_instance', 'orig_ret_vaddr');
  asm.store(Walk.ip, R0);
  asm.return(1);
}

/** If `Walk.ip` is the trampoline, makes it the real return address, where that is known, and then runs `restored`. */
export function undoReturnProbe(asm: Assembly, target: Target, restored: () => void): void {
  if (!hasUprobes()) return;
  const trampoline = R7;
  const done = label();
  asm.load(trampoline, Walk.ip);
  asm.set(R0, trampoline, '&=', PAGE_SIZE - 1);
  asm.jumpIf(R0, '!=', 0, done);
  followUprobeArea(asm);
  asm.jumpIf(R0, '!=', trampoline, done);
  asm.call(Helper.currentTask);
  followMember(asm, R0, 'task_struct', 'utask');
  followMember(asm, R0, 'uprobe_task', 'return_instances');
  asm.store(Work.entry, R0);
  snapshotLoop(asm, target, MOST_PENDING_RETURNS, 'try pending return', tryPendingReturn);
  asm.load(R0, Walk.ip);
  asm.when(R0, '!=', trampoline, restored);
  asm.place(done);
}
