// Tells whether a hit is in an interrupt or a softirq, whose work is not that of the task it has interrupted.
import { lazy } from '../../../../support/base/collections';
import { hasKernelBtf, kernelBtf } from '../../../../binary/btf/kernel';
import { Assembly, Helper, Label, R0, R1, at } from '../asm/assembly';
import { featureTest } from '../asm/program';

/** The fields of the preemption count: see linux/preempt.h. */
const SERVING_SOFTIRQ = 0x100;
const [HARDIRQ_SHIFT, NMI_SHIFT, FIELD_MASK] = [16, 20, 0xf];

/** From Linux 6.2 to 6.14 the count is a member of `pcpu_hot`. */
const preemptionCount = lazy(() => {
  const btf = kernelBtf();
  const alone = btf.variableId('__preempt_count');
  if (alone !== undefined) return { id: alone, offset: 0 };
  const [id, offset] = [btf.variableId('pcpu_hot'), btf.findOffset('pcpu_hot', 'preempt_count')];
  return id === undefined || offset === undefined ? undefined : { id, offset };
});

function loadCount(asm: Assembly): void {
  const { id = 0, offset = 0 } = preemptionCount() ?? {};
  asm.kernelVariable(R1, id);
  asm.call(Helper.thisCpuPointer, R1);
  asm.load(R0, at(R0, offset, 4));
}

/** The kernel finds a variable by its name, which needs CONFIG_KALLSYMS_ALL. */
const canLoadCount = featureTest(loadCount);

/** Never jumps on a kernel that cannot tell. */
export function jumpIfInInterrupt(asm: Assembly, target: Label): void {
  if (!hasKernelBtf() || !preemptionCount() || !canLoadCount()) return;
  loadCount(asm);
  asm.set(R1, R0, '&=', SERVING_SOFTIRQ);
  asm.jumpIf(R1, '!=', 0, target);
  // A kprobe's int3 counts as both an NMI and an interrupt, so only a surplus of interrupts is a real one.
  asm.set(R1, R0, '>>=', NMI_SHIFT, '&=', FIELD_MASK);
  asm.compute(R0, '>>=', HARDIRQ_SHIFT, '&=', FIELD_MASK);
  asm.jumpIf(R0, '>', R1, target);
}
