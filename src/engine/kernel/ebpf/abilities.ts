// What eBPF handlers cannot do, on this kernel or on any.
import fs from 'node:fs';
import { hasKernelBtf } from '../../../binary/btf/kernel';
import { Plan } from '../../../model/plan/plan';
import { Need } from '../../../model/program/instructions';
import { Assembly, Helper, R1 } from './asm/assembly';
import { ProgramType, featureTest, loadProgram } from './asm/program';
import { MOST_COUNTERS, canReadCounters, countersIn } from './hooks/perf-counters';
import { Local } from './scratch';
import { contextRead } from './semantics/context';

const NO_BTF = 'the kernel has no BTF; boot one built with CONFIG_DEBUG_INFO_BTF';

/** Some kernels log a warning when such a program is merely loaded, so test only for a plan that writes. */
const writesAllowed = featureTest((asm) => {
  asm.store(Local.temporary, 0);
  asm.call(Helper.writeUser, 0, Local.temporary, 1);
});

/**
 * Throws unless the kernel accepts a program like a uprobe's handler: one that may sleep, loops, and reads kernel and
 * user memory. Creating a map proves too little, since that needs fewer rights and works on far older kernels.
 */
export function loadTrialProgram(): void {
  const asm = new Assembly();
  asm.call(Helper.attachCookie, R1);
  asm.call(Helper.readKernel, Local.temporary, 8, 0);
  asm.call(Helper.copyFromUser, Local.temporary, 8, 0);
  asm.call(Helper.loop, 1, { name: 'round', body: (round) => round.return(0) }, Local.temporary, 0);
  asm.return(0);
  fs.closeSync(loadProgram(asm, { type: ProgramType.Kprobe, sleepable: true }));
}

function whyNoBases(plan: Plan): string | undefined {
  const readsOfR = plan.code.filter(({ op }) => op === 'PushR');
  if (plan.module.type !== 'user' && contextRead(plan, readsOfR).includes('r gs_base')) {
    return 'eBPF cannot read the kernel\'s own gs_base; "push u" gives that of the process';
  }
  return hasKernelBtf() ? undefined : NO_BTF;
}

/** The cause and the remedy, or undefined if eBPF can meet this need of the plan. */
export function whyNot(need: Exclude<Need, 'privilege'>, plan: Plan): string | undefined {
  const remedy =
    plan.module.type === 'user'
      ? 'use the process engine, in a scoped run (-- COMMAND or --pid) or with --engine process'
      : 'only the process engine can, in user modules';
  switch (need) {
    case 'writeRegisters':
      return `eBPF cannot write registers; ${remedy}`;
    case 'floatRegisters':
      return `eBPF cannot read floating-point and vector registers; ${remedy}`;
    case 'testWritable':
      if (plan.module.type !== 'user') return `eBPF cannot tell whether the kernel's memory is writable; ${remedy}`;
      return hasKernelBtf() ? undefined : NO_BTF;
    case 'procfs':
      return `eBPF cannot read /proc; use "push task", or ${remedy}`;
    case 'injectFault':
      return `eBPF cannot change what a function returns, or its errno; ${remedy}`;
    case 'delay':
      return plan.module.type === 'user' ? `eBPF cannot put a thread to sleep; ${remedy}` : undefined;
    case 'writeMemory':
      return writesAllowed() ? undefined : `this kernel does not let eBPF write memory; ${remedy}`;
    case 'segmentBases':
      return whyNoBases(plan);
    case 'perfCounter':
      if (!canReadCounters()) return 'this kernel does not let a probe read a perf counter; sample the event instead';
      if (countersIn(plan).length > MOST_COUNTERS) return `one module's probes can read ${MOST_COUNTERS} perf counters`;
      return hasKernelBtf() ? undefined : NO_BTF;
    case 'backtrace':
      return hasKernelBtf() ? undefined : NO_BTF;
    case 'task':
    case 'signal':
    case 'stopProcess':
    case 'crashDump':
    case 'coreDump':
      return undefined;
  }
}
