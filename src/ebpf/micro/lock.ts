// The lock of the data area, for a holder in eBPF. native/area/lock.cc is the other side.
import { lazy } from '../../base/collections';
import { hasKernelBtf, kernelBtf } from '../../btf/kernel';
import { LOCK_TICK_BITS, LockField } from '../../plan/micro';
import { AreaHeader } from '../../program/data-layout';
import { Assembly, Helper, R0, R1, R2, R3, R7, R9, at } from '../asm/assembly';
import { Target } from '../machine';
import { MAX_ROUNDS, repeat } from '../scratch';
import { Holding, MicroState, dataOf, pointAtMicro } from './memory';

const mask = (bits: number): number => 2 ** bits - 1;
const CPU_MASK = mask(LockField.pid - LockField.cpu);
const PID_MASK = mask(LockField.since - LockField.pid);
const SINCE_MASK = mask(64 - LockField.since);

/** The kernel functions that switch preemption off and on, which came with Linux 6.10. */
export const preemptionSwitch = lazy(() => {
  if (!hasKernelBtf()) return undefined;
  const [off, on] = ['disable', 'enable'].map((verb) => kernelBtf().function(`bpf_preempt_${verb}`)?.id);
  return off === undefined || on === undefined ? undefined : { off, on };
});

function pointAtLock(asm: Assembly, target: Target): void {
  asm.mapValue(R2, dataOf(target).map, AreaHeader.lock);
}

function tryOnce(asm: Assembly, target: Target, isPreemptible: boolean): void {
  const [seen, now] = [R7, R9];
  const ticks = Math.ceil((dataOf(target).shape.lockWait * 1e6) / 2 ** LOCK_TICK_BITS);
  pointAtMicro(asm, target);
  pointAtLock(asm, target);
  asm.load(seen, at(R2));
  asm.call(Helper.monotonicTime);
  asm.set(now, R0, '>>=', LOCK_TICK_BITS);
  asm.call(Helper.processorId);
  asm.set(R3, R0, '&=', CPU_MASK);
  asm.load(R1, MicroState.waitingSince);
  asm.when(R1, '==', 0, () => asm.store(MicroState.waitingSince, now));

  asm.when(seen, '==', 0, () => {
    asm.compute(R3, '<<=', LockField.cpu, '|=', 1);
    asm.compute(now, '<<=', LockField.since, '|=', R3);
    pointAtLock(asm, target);
    asm.move(R0, 0);
    asm.atomic('compareExchange', at(R2), now);
    asm.when(R0, '!=', 0, () => asm.return(0));
    asm.store(MicroState.lock, Holding.Yes);
    asm.return(1);
  });

  // A holder on this CPU cannot run meanwhile, unless it is a hit that was preempted, as this one then will be.
  asm.set(R0, seen, '>>=', LockField.cpu, '&=', CPU_MASK);
  asm.when(R0, '==', R3, () => {
    if (!isPreemptible) return asm.return(1);
    asm.set(R0, seen, '>>=', LockField.pid, '&=', PID_MASK);
    asm.when(R0, '!=', 0, () => asm.return(1));
  });
  // The holder's clock may be a tick ahead.
  asm.compute(seen, '>>=', LockField.since);
  asm.set(R0, now, '+=', 1, '-=', seen, '&=', SINCE_MASK);
  asm.when(R0, '>', ticks + 1, () => asm.return(1));
  asm.load(R1, MicroState.waitingSince);
  asm.compute(now, '-=', R1);
  asm.when(now, '>', ticks, () => asm.return(1));
}

/** Leaves `Holding.Yes` in `MicroState.lock` if the hit has had its turn. */
export function takeLock(asm: Assembly, target: Target): void {
  const isPreemptible = target.sleepable && preemptionSwitch() === undefined;
  asm.store(MicroState.waitingSince, 0);
  repeat(asm, MAX_ROUNDS, 'try lock', (asm) => tryOnce(asm, target, isPreemptible));
}

export function releaseLock(asm: Assembly, target: Target): void {
  asm.load(R0, MicroState.lock);
  asm.when(R0, '==', Holding.Yes, () => {
    pointAtLock(asm, target);
    asm.store(at(R2), 0);
  });
}
