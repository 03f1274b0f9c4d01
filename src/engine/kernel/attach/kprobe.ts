// Instructions and returns in the kernel and its modules. The kernel arms `module:symbol` itself at each load.
import { hex } from '../../../support/base/words';
import { cookieOf } from '../ebpf/layout';
import { KernelBreakpoint, Plan } from '../../../model/plan/plan';
import { AttachContext, Attacher } from './attacher';
import { attachFentry } from './fentry';
import { defineKprobe, hasKprobes } from './kprobe-events';
import { linkTraceEvent } from './tracepoint';

/** A kretprobe's `maxactive`: how many calls can await their return at once. The kernel allows at most 4096. */
const RETURN_SLOTS = { most: 4096, least: 512, inAll: 1 << 18 };

function triggerOf(plan: Plan, site: number): KernelBreakpoint {
  return plan.sites[site].trigger as KernelBreakpoint;
}

function whereOf({ module }: Plan, { symbol, offset, address }: KernelBreakpoint): string {
  return module.type === 'kmod' ? `${module.name}:${symbol}+${offset}` : hex(address);
}

function attachOne(context: AttachContext, program: number, site: number, slots: number): void {
  const trigger = triggerOf(context.plan, site);
  const { tag, plan } = context;
  const outcome = defineKprobe(tag, plan.sites[site], trigger.isReturn ? `r${slots}` : 'p', whereOf(plan, trigger));
  if (typeof outcome === 'number') context.keep(linkTraceEvent(program, outcome, cookieOf(site)), [site]);
  else context.refuse(site, outcome);
}

export const attachKprobes: Attacher = (context, sites) => {
  if (!hasKprobes()) return attachFentry(context, sites);
  const loaded = context.load({ kind: 'kprobe' }, sites);
  const programs = new Map(loaded.flatMap(({ fd, sites: served }) => served.map((site) => [site, fd])));
  const isReturn = (site: number): boolean => triggerOf(context.plan, site).isReturn;
  const returns = sites.filter(isReturn);
  const { most, least, inAll } = RETURN_SLOTS;
  const slots = Math.max(least, Math.min(most, Math.floor(inAll / returns.length)));
  // At one address the kernel runs the newest kprobe first, which makes the oldest kretprobe's return run first.
  for (const site of [...sites.filter((each) => !isReturn(each)).reverse(), ...returns]) {
    attachOne(context, programs.get(site) ?? -1, site, slots);
  }
};
