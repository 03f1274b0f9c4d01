// Breakpoints in user modules: one `uprobe_multi` link for many sites from Linux 6.6, else a perf event for each.
// Before 6.6 an event in tracefs could serve many sites too, but to delete one that is still in use corrupts the kernel's
// memory, and nothing tells when an unpinned link has let go of it.
import fs from 'node:fs';
import { append } from '../../base/collections';
import { pathOfDescriptor } from '../../base/descriptors';
import { UserError, tolerating } from '../../base/errors';
import { cookieOf } from '../../ebpf/layout';
import { Breakpoint, Plan } from '../../plan/plan';
import { Refusal } from '../../program/binding';
import { AttachType, BpfCommand, bpf } from '../../system/bpf';
import { hasUprobeMulti } from '../../system/kernel-version';
import { SystemError, cString } from '../../system/native';
import { PerfAttr, linkPerfEvent, openPerfEvent } from '../../system/perf';
import { AttachContext, Attacher } from './attacher';

/** The kernel's own ENOTSUPP, and ENOEXEC: it cannot step over the instruction, or cannot decode it. */
const INSTRUCTION_ERRNOS = [-524, -8];
const KERNEL_REFUSES: Refusal = { status: 'EXCLUDED OPCODE', cause: 'the kernel refuses to probe this instruction' };

export function uprobeEventType(): number | undefined {
  return tolerating(['ENOENT'], () => Number(fs.readFileSync('/sys/bus/event_source/devices/uprobe/type', 'utf8')));
}

export const NO_UPROBES = 'this kernel has no uprobes (CONFIG_UPROBE_EVENTS); use a scoped run with --engine process';

function breakpointOf(plan: Plan, site: number): Breakpoint {
  return plan.sites[site].trigger as Breakpoint;
}

/** Through the descriptor, so that the file which was checked is the one that is probed. */
function pathOf(context: AttachContext, site: number): string {
  return pathOfDescriptor(context.fileOf(breakpointOf(context.plan, site).companion));
}

function linkMany(context: AttachContext, program: number, sites: readonly number[]): number {
  const breakpoints = sites.map((site) => breakpointOf(context.plan, site));
  return bpf(BpfCommand.LinkCreate, {
    0: program,
    8: AttachType.uprobeMulti,
    16: cString(pathOf(context, sites[0])),
    24: BigUint64Array.from(breakpoints, ({ fileOffset }) => fileOffset),
    32: BigUint64Array.from(breakpoints, ({ semaphore }) => semaphore?.fileOffset ?? 0n),
    40: BigUint64Array.from(sites, (site) => cookieOf(site)),
    48: sites.length,
  });
}

function linkOne(context: AttachContext, program: number, site: number, eventType: number): number {
  const { fileOffset, semaphore } = breakpointOf(context.plan, site);
  const attributes = {
    [PerfAttr.type]: eventType,
    [PerfAttr.config]: (semaphore?.fileOffset ?? 0n) << 32n,
    [PerfAttr.config1]: cString(pathOf(context, site)),
    [PerfAttr.config2]: fileOffset,
  };
  // The program runs on every CPU, whichever the event is opened on.
  return linkPerfEvent(program, openPerfEvent(attributes, -1, 0), cookieOf(site));
}

/** For each site, how many sites at its address come before it. */
function ranksOf(plan: Plan, sites: readonly number[]): Map<number, number> {
  const counts = new Map<string, number>();
  return new Map(
    sites.map((site) => {
      const { companion, fileOffset } = breakpointOf(plan, site);
      const spot = `${companion} ${fileOffset}`;
      const rank = counts.get(spot) ?? 0;
      counts.set(spot, rank + 1);
      return [site, rank];
    }),
  );
}

export const attachUprobes: Attacher = (context, allSites) => {
  const eventType = uprobeEventType();
  if (eventType === undefined) throw new UserError(NO_UPROBES);
  const multi = hasUprobeMulti();

  const attach = (program: number, sites: readonly number[]): void => {
    try {
      context.keep(multi ? linkMany(context, program, sites) : linkOne(context, program, sites[0], eventType), sites);
    } catch (error) {
      if (!(error instanceof SystemError && INSTRUCTION_ERRNOS.includes(error.errno))) throw error;
      if (sites.length === 1) return context.refuse(sites[0], KERNEL_REFUSES);
      // The kernel does not say which site it refused.
      attach(program, sites.slice(0, sites.length >> 1));
      attach(program, sites.slice(sites.length >> 1));
    }
  };

  const programs = context.load({ kind: 'uprobe', multi }, allSites);
  const ranks = ranksOf(context.plan, allSites);
  // At one address, the kernel runs first what was attached last.
  for (const rank of [...new Set(ranks.values())].sort((a, b) => b - a)) {
    for (const program of programs) {
      const sharing = new Map<string, number[]>();
      for (const site of program.sites.filter((each) => ranks.get(each) === rank)) {
        append(sharing, `${context.groupOf(site)} ${pathOf(context, site)} ${multi || site}`, site);
      }
      for (const sites of sharing.values()) attach(program.fd, sites);
    }
  }
};
