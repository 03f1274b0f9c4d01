// Watchpoints on kernel addresses: one debug register on every CPU.
import fs from 'node:fs';
import { errorCode } from '../../../support/base/errors';
import { cookieOf } from '../ebpf/layout';
import { Watchpoint } from '../../../model/plan/plan';
import { Refusal } from '../../../model/program/binding';
import { onlineCpus } from '../../../support/system/kernel';
import { breakpointAttributes, linkPerfEvent, openPerfEvent } from '../../../support/system/perf';
import { AttachContext, Attacher } from './attacher';

/** By the errno with which the kernel turns a watchpoint down. */
const REFUSALS: Readonly<Record<string, Refusal>> = {
  ENOSPC: { status: 'DEBUG REG UNAVAIL', cause: 'all four debug registers are in use; remove another watchpoint' },
  EINVAL: { status: 'EXCLUDED REGION', cause: 'the kernel forbids watchpoints on what it needs to handle them' },
};

function attachOne(context: AttachContext, program: number, site: number): void {
  const { access, address, length } = context.plan.sites[site].trigger as Watchpoint;
  const attributes = breakpointAttributes(access, address, length);
  const links: number[] = [];
  try {
    for (const cpu of onlineCpus())
      links.push(linkPerfEvent(program, openPerfEvent(attributes, -1, cpu), cookieOf(site)));
  } catch (error) {
    for (const link of links) fs.closeSync(link);
    const refusal = REFUSALS[errorCode(error) ?? ''];
    if (!refusal) throw error;
    return context.refuse(site, refusal);
  }
  for (const link of links) context.keep(link, [site]);
}

export const attachKernelWatchpoints: Attacher = (context, sites) => {
  for (const site of sites) attachOne(context, context.load({ kind: 'perfEvent' }, [site])[0].fd, site);
};
