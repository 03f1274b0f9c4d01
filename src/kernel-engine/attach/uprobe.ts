// Breakpoints in user modules. Taking a link out waits for grace periods, before Linux 6.6 one link at a time. So sites
// share links: through `uprobe_multi`, or before it through an event in tracefs that has many places.
import fs from 'node:fs';
import { append } from '../../base/collections';
import { UserError, tolerating } from '../../base/errors';
import { hex } from '../../base/words';
import { depthsOf } from '../../ebpf/hooks/bundles';
import { cookieOf } from '../../ebpf/layout';
import { Breakpoint, Plan } from '../../plan/plan';
import { Refusal } from '../../program/binding';
import { AttachType, BpfCommand, bpf } from '../../system/bpf';
import { hasUprobeMulti } from '../../system/kernel-version';
import { SystemError, cString } from '../../system/native';
import { PerfAttr, linkPerfEvent, openPerfEvent } from '../../system/perf';
import { AttachContext, Attacher } from './attacher';
import { linkTraceEvent } from './event-link';
import { UPROBE_EVENTS } from './trace-events';

/** The kernel's own ENOTSUPP, and ENOEXEC: it cannot step over the instruction, or cannot decode it. */
const INSTRUCTION_ERRNOS = [-524, -8];
const KERNEL_REFUSES: Refusal = { status: 'EXCLUDED OPCODE', cause: 'the kernel refuses to probe this instruction' };
/** Up to this many are not worth entries in tracefs. */
const FEW_SITES = 8;

export function uprobeEventType(): number | undefined {
  return tolerating(['ENOENT'], () => Number(fs.readFileSync('/sys/bus/event_source/devices/uprobe/type', 'utf8')));
}

export const NO_UPROBES = 'this kernel has no uprobes (CONFIG_UPROBE_EVENTS); use a scoped run with --engine process';

function breakpointOf(plan: Plan, site: number): Breakpoint {
  return plan.sites[site].trigger as Breakpoint;
}

/** Through the descriptor, so that the file which was checked is the one that is probed. */
function pathOf(context: AttachContext, site: number): string {
  return `/proc/self/fd/${context.fileOf(breakpointOf(context.plan, site).companion)}`;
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

function linkBundle(context: AttachContext, program: number, sites: readonly number[], cookie: bigint): number {
  const name = `${context.tag}_${sites[0]}`;
  const places = sites.map((site) => {
    const { fileOffset, semaphore } = breakpointOf(context.plan, site);
    return `${pathOf(context, site)}:${hex(fileOffset)}${semaphore ? `(${hex(semaphore.fileOffset)})` : ''}`;
  });
  try {
    UPROBE_EVENTS.define(name, 'p', places);
    return linkTraceEvent(program, UPROBE_EVENTS.idOf(name) ?? 0, cookie);
  } catch (error) {
    UPROBE_EVENTS.undefine(name);
    throw error;
  }
}

function linkOne(context: AttachContext, program: number, site: number, cookie: bigint, eventType: number): number {
  const { fileOffset, semaphore } = breakpointOf(context.plan, site);
  const attributes = {
    [PerfAttr.type]: eventType,
    [PerfAttr.config]: (semaphore?.fileOffset ?? 0n) << 32n,
    [PerfAttr.config1]: cString(pathOf(context, site)),
    [PerfAttr.config2]: fileOffset,
  };
  // The program runs on every CPU, whichever the event is opened on.
  return linkPerfEvent(program, openPerfEvent(attributes, -1, 0), cookie);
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
  const bundled = !multi && allSites.length > FEW_SITES && UPROBE_EVENTS.exists;
  const depths = bundled ? depthsOf(context.plan) : undefined;
  const perfCookieOf = (site: number): bigint => (depths ? BigInt(depths[site]) : cookieOf(site));

  const link = (program: number, sites: readonly number[]): number => {
    if (multi) return linkMany(context, program, sites);
    const cookie = perfCookieOf(sites[0]);
    return sites.length > 1
      ? linkBundle(context, program, sites, cookie)
      : linkOne(context, program, sites[0], cookie, eventType);
  };
  const attach = (program: number, sites: readonly number[]): void => {
    try {
      context.keep(link(program, sites), sites);
    } catch (error) {
      if (!(error instanceof SystemError && INSTRUCTION_ERRNOS.includes(error.errno))) throw error;
      if (sites.length === 1) return context.refuse(sites[0], KERNEL_REFUSES);
      // The kernel does not say which site it refused.
      attach(program, sites.slice(0, sites.length >> 1));
      attach(program, sites.slice(sites.length >> 1));
    }
  };

  const programs = context.load({ kind: 'uprobe', multi, bundled }, allSites);
  const ranks = ranksOf(context.plan, allSites);
  // At one address, the kernel runs first what was attached last.
  for (const rank of [...new Set(ranks.values())].sort((a, b) => b - a)) {
    for (const program of programs) {
      const sharing = new Map<string, number[]>();
      for (const site of program.sites.filter((each) => ranks.get(each) === rank)) {
        append(sharing, `${context.groupOf(site)} ${pathOf(context, site)} ${multi || perfCookieOf(site)}`, site);
      }
      for (const sites of sharing.values()) attach(program.fd, sites);
    }
  }
};
