// Function entries and returns through fentry and fexit, for a kernel that has no kprobes.
import { UserError } from '../../../support/base/errors';
import { kernelBtf } from '../../../binary/btf/kernel';
import { cookieOf } from '../ebpf/layout';
import { KernelBreakpoint } from '../../../model/plan/plan';
import { Refusal } from '../../../model/program/binding';
import { runningKernel } from '../../../link/resolve/kernel/running';
import { AttachType, BpfCommand, bpf } from '../../../support/system/bpf';
import { SystemError } from '../../../support/system/native';
import { ENDBR_LENGTH } from '../../../arch/x86/kernel-entry';
import { AttachContext, Attacher } from './attacher';

const NO_KPROBES = 'this kernel has no kprobes (CONFIG_KPROBE_EVENTS)';

function excluded(cause: string): Refusal {
  return { status: 'EXCLUDED REGION', cause: `${NO_KPROBES}, and ${cause}` };
}

function attachOne(context: AttachContext, site: number): Refusal | undefined {
  const { symbol, offset, isReturn } = context.plan.sites[site].trigger as KernelBreakpoint;
  if (offset > ENDBR_LENGTH) return excluded("fentry reaches only a function's entry and return");
  const target = kernelBtf().function(symbol);
  if (!target) return excluded(`fentry needs type information, which it lacks for ${symbol}`);
  if (runningKernel().symbols.named(symbol).length > 1)
    return excluded('fentry cannot tell functions of one name apart');
  const kind = isReturn ? 'fexit' : 'fentry';
  try {
    const [{ fd }] = context.load({ kind, btfId: target.id }, [site]);
    context.keep(bpf(BpfCommand.LinkCreate, { 0: fd, 8: AttachType[kind], 24: cookieOf(site) }), [site]);
    return undefined;
  } catch (error) {
    if (!(error instanceof SystemError) || ['EMFILE', 'ENOMEM'].includes(error.code)) throw error;
    return excluded(`it refuses ${kind} on ${symbol}; tracepoints and system calls need neither`);
  }
}

export const attachFentry: Attacher = (context, sites) => {
  if (context.plan.module.type === 'kmod') {
    throw new UserError(`${NO_KPROBES}, which probes in a kernel module need; boot a kernel that has them`);
  }
  // The kernel runs a function's most recently attached program first.
  for (const site of sites.toReversed()) {
    const refusal = attachOne(context, site);
    if (refusal) context.refuse(site, refusal);
  }
};
