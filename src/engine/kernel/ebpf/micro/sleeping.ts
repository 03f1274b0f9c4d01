// A uprobe that holds a lock keeps its CPU, except to wait for a page. It keeps the lock then, so it stays atomic.
import { lazy } from '../../../../support/base/collections';
import { hasKernelBtf, kernelBtf } from '../../../../binary/btf/kernel';
import { AreaHeader } from '../../../../model/program/data-layout';
import { Assembly, Helper, R0, R1, R3, R4, R5, at } from '../asm/assembly';
import { userRegister } from '../hooks/hooks';
import { Target } from '../machine';
import { Local } from '../scratch';
import { dataOf } from './memory';

/** The kfuncs that switch preemption off and on, which came with Linux 6.10. */
export const preemptionSwitch = lazy(() => {
  if (!hasKernelBtf()) return undefined;
  const [off, on] = ['disable', 'enable'].map((verb) => kernelBtf().function(`bpf_preempt_${verb}`)?.id);
  return off === undefined || on === undefined ? undefined : { off, on };
});

function withPreemption(asm: Assembly, emit: () => void): void {
  const preemption = preemptionSwitch();
  if (preemption) asm.callKernel(preemption.on);
  emit();
  if (preemption) asm.callKernel(preemption.off);
}

function countSleepers(asm: Assembly, target: Target, change: number): void {
  asm.mapValue(R1, dataOf(target).map, AreaHeader.sleepers);
  asm.move(R0, change);
  asm.atomic('add', at(R1), R0);
}

/** Emits a helper call that may sleep, in code that holds a lock. It keeps the result in R0. */
export function sleepWithLocks(asm: Assembly, target: Target, call: () => void): void {
  countSleepers(asm, target, 1);
  withPreemption(asm, () => {
    call();
    asm.store(Local.temporaryEnd, R0);
  });
  countSleepers(asm, target, -1);
  asm.load(R0, Local.temporaryEnd);
}

/**
 * Lets a holder that has woken on this CPU run, while a uprobe waits for its lock. eBPF cannot yield, but reading a
 * task's memory passes a point at which every kernel reschedules, even one that is built without preemption.
 */
export function letHolderRun(asm: Assembly): void {
  withPreemption(asm, () => {
    userRegister(asm, 'rsp');
    asm.store(Local.temporaryEnd, R0);
    asm.call(Helper.currentTaskTyped);
    asm.move(R4, R0);
    asm.load(R3, Local.temporaryEnd);
    asm.move(R5, 0);
    asm.call(Helper.copyFromTask, Local.temporary, 1);
  });
}
