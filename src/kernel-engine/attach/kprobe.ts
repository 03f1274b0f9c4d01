// Instructions and returns in the kernel and its modules. The kernel arms `module:symbol` itself at each load.
import { UserError, errorCode } from '../../base/errors';
import { hex } from '../../base/words';
import { KernelBreakpoint, Plan } from '../../plan/plan';
import { Refusal } from '../../program/binding';
import { LOCKED_DOWN } from '../../system/tracefs';
import { AttachContext, Attacher } from './attacher';
import { linkTraceEvent } from './event-link';
import { attachTrampolines } from './fentry';
import { defineKprobe, hasKprobes } from './kprobe-events';

/** Calls of one function that can await their return at once. 4096 is the most that the kernel gives. */
const RETURN_SLOTS = { most: 4096, least: 512, inAll: 1 << 18 };

const FORBIDDEN: Refusal = {
  status: 'EXCLUDED REGION',
  cause: 'the kernel forbids probes here: probes themselves need this code, or the kernel patches it while it runs',
};

/** By the errno with which the kernel turns a kprobe down. */
const REFUSALS: Readonly<Record<string, Refusal>> = {
  EINVAL: FORBIDDEN,
  EBUSY: FORBIDDEN,
  ERANGE: FORBIDDEN,
  ENOENT: { status: 'EXCLUDED REGION', cause: 'this code is not in memory; init code is freed once it has run' },
  EADDRNOTAVAIL: { status: 'EXCLUDED REGION', cause: 'the kernel cannot tell this function from another of its name' },
  EILSEQ: { status: 'INVALID OFFSET', cause: 'the kernel finds that no instruction starts there' },
  ENOTSUP: { status: 'EXCLUDED OPCODE', cause: 'the kernel cannot step over this instruction' },
};

function triggerOf(plan: Plan, site: number): KernelBreakpoint {
  return plan.sites[site].trigger as KernelBreakpoint;
}

function whereOf({ module }: Plan, { symbol, offset, address }: KernelBreakpoint): string {
  return module.type === 'kmod' ? `${module.name}:${symbol}+${offset}` : hex(address);
}

function attachOne(context: AttachContext, program: number, site: number, slots: number): void {
  const trigger = triggerOf(context.plan, site);
  let id: number;
  try {
    id = defineKprobe(
      context.tag,
      context.plan.sites[site],
      trigger.isReturn ? `r${slots}` : 'p',
      whereOf(context.plan, trigger),
    );
  } catch (error) {
    const code = errorCode(error) ?? '';
    if (code === 'EPERM') throw new UserError(LOCKED_DOWN);
    if (!(code in REFUSALS)) throw error;
    return context.refuse(site, REFUSALS[code]);
  }
  context.keep(linkTraceEvent(program, id, site), [site]);
}

export const attachKprobes: Attacher = (context, sites) => {
  if (!hasKprobes()) return attachTrampolines(context, sites);
  const programs = new Map(
    context.load({ kind: 'kprobe' }, sites).flatMap(({ fd, sites: served }) => served.map((site) => [site, fd])),
  );
  const isReturn = (site: number): boolean => triggerOf(context.plan, site).isReturn;
  const returns = sites.filter(isReturn);
  const { most, least, inAll } = RETURN_SLOTS;
  const slots = Math.max(least, Math.min(most, Math.floor(inAll / returns.length)));
  // At one address the kernel runs the latest kprobe first, and so the earliest return first.
  for (const site of [...sites.filter((each) => !isReturn(each)).reverse(), ...returns]) {
    attachOne(context, programs.get(site) ?? -1, site, slots);
  }
};
