// Uprobes: one `uprobe_multi` link for many sites from Linux 6.6, or else a perf event for each site.
//
// Before 6.6 one tracefs event could serve many sites too. But deleting an event that is still in use corrupts kernel
// memory, and nothing tells when an unpinned link has released it.
import fs from 'node:fs';
import { append, lazy, remembered } from '../../../support/base/collections';
import { closing, pathOfDescriptor } from '../../../support/base/descriptors';
import { UserError, errorCode, tolerating } from '../../../support/base/errors';
import { Assembly } from '../ebpf/asm/assembly';
import { ProgramType, loadProgram } from '../ebpf/asm/program';
import { LoadedProgram, UprobeMoment } from '../ebpf/handlers';
import { cookieOf } from '../ebpf/layout';
import { Breakpoint, Plan } from '../../../model/plan/plan';
import { Refusal } from '../../../model/program/binding';
import { AttachType, BpfCommand, bpf } from '../../../support/system/bpf';
import { hasUprobeMulti } from '../../../support/system/kernel';
import { SystemError, cString } from '../../../support/system/native';
import { PerfAttr, linkPerfEvent, openPerfEvent } from '../../../support/system/perf';
import { isNop } from '../../../arch/x86/exclusions';
import { SEMAPHORE_CLASH, sharingSemaphores } from '../semaphores';
import { AttachContext, Attacher } from './attacher';

type Offsets = Pick<Breakpoint, 'fileOffset' | 'semaphore' | 'isReturn'>;
type Target = Offsets & { readonly site: number };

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

function momentOf(plan: Plan, site: number): UprobeMoment {
  if (breakpointOf(plan, site).isReturn) return 'return';
  return plan.sites[site].role === 'call' ? 'call' : 'instruction';
}

/** A path through the descriptor, so that the file which was checked is the one that is probed. */
function pathOf(context: AttachContext, site: number): string {
  return pathOfDescriptor(context.fileOf(breakpointOf(context.plan, site).companion));
}

/** A `pid` of 0 is every process. The targets are all returns, or none is. */
function linkMany(program: number, path: string, targets: readonly Target[], pid: number): number {
  return bpf(BpfCommand.LinkCreate, {
    0: program,
    8: AttachType.uprobeMulti,
    16: cString(path),
    24: BigUint64Array.from(targets, ({ fileOffset }) => fileOffset),
    32: BigUint64Array.from(targets, ({ semaphore }) => semaphore?.fileOffset ?? 0n),
    40: BigUint64Array.from(targets, ({ site }) => cookieOf(site)),
    48: targets.length,
    52: Number(targets[0].isReturn ?? false),
    56: pid,
  });
}

/** The event fires in all threads of `thread`'s process, or without `thread` in every process, on any CPU. */
export function openUprobeEvent(
  type: number,
  path: string,
  { fileOffset, semaphore, isReturn = false }: Offsets,
  thread?: number,
): number {
  const attributes = {
    [PerfAttr.type]: type,
    [PerfAttr.config]: ((semaphore?.fileOffset ?? 0n) << 32n) | BigInt(isReturn),
    [PerfAttr.config1]: cString(path),
    [PerfAttr.config2]: fileOffset,
  };
  return thread === undefined ? openPerfEvent(attributes, -1, 0) : openPerfEvent(attributes, thread, -1);
}

/** Before Linux 6.10 a link for one process fired only in its main thread. The fix also made a pid of -1 invalid. */
const multiCoversThreads = lazy(() => {
  const asm = new Assembly();
  asm.return(0);
  return closing(loadProgram(asm, { type: ProgramType.Kprobe, attachType: AttachType.uprobeMulti }), (program) => {
    try {
      fs.closeSync(linkMany(program, '/', [{ site: 0, fileOffset: 0n }], -1));
      return false;
    } catch (error) {
      return errorCode(error) === 'EINVAL';
    }
  });
});

/** A `uprobe_multi` link can be anchored only to a main thread. */
function canUseMulti({ scope, thread }: AttachContext): boolean {
  if (!hasUprobeMulti()) return false;
  return thread === undefined || (scope.kind === 'process' && thread === scope.pid && multiCoversThreads());
}

function refusalFor(error: unknown, breakpoints: readonly Breakpoint[]): Refusal | undefined {
  if (!(error instanceof SystemError)) return undefined;
  if (INSTRUCTION_ERRNOS.includes(error.errno)) return KERNEL_REFUSES;
  return error.code === 'EINVAL' && breakpoints.some(({ bytes }) => isNop(bytes)) ? SEMAPHORE_CLASH : undefined;
}

/** Sites that one link attaches, with their program. */
interface Link {
  readonly program: number;
  readonly sites: number[];
}

/**
 * The links in the order of attaching. At one address the kernel runs first what was attached last, within a link too.
 * So sites that follow each other at an address share a link if their keys agree, and any other goes in an earlier round.
 */
function linksFor(plan: Plan, programs: readonly LoadedProgram[], keyOf: (site: number) => string): Link[] {
  const served = programs.flatMap(({ fd, sites }) => sites.map((site) => ({ fd, site })));
  const latest = new Map<string, { key: string; round: number }>();
  const rounds: Map<string, Link>[] = [];
  for (const { fd, site } of served.sort((a, b) => a.site - b.site)) {
    const { companion, fileOffset } = breakpointOf(plan, site);
    const [address, key] = [`${companion} ${fileOffset}`, `${fd} ${companion} ${keyOf(site)}`];
    const before = latest.get(address);
    const round = before ? before.round + Number(before.key !== key) : 0;
    latest.set(address, { key, round });
    remembered((rounds[round] ??= new Map()), key, (): Link => ({ program: fd, sites: [] })).sites.push(site);
  }
  const links = rounds.reverse().flatMap((round) => [...round.values()]);
  for (const { sites } of links) sites.reverse();
  return links;
}

export const attachUprobes: Attacher = (context, allSites) => {
  const eventType = uprobeEventType();
  if (eventType === undefined) throw new UserError(NO_UPROBES);
  const { plan, thread } = context;
  const multi = canUseMulti(context);
  const withSemaphore = sharingSemaphores(plan);

  const attach = (program: number, sites: readonly number[]): void => {
    const path = pathOf(context, sites[0]);
    const targets = sites.map((site) => ({ site, ...withSemaphore(breakpointOf(plan, site)) }));
    try {
      const link = multi
        ? linkMany(program, path, targets, thread ?? 0)
        : linkPerfEvent(program, openUprobeEvent(eventType, path, targets[0], thread), cookieOf(sites[0]));
      context.keep(link, sites);
    } catch (error) {
      const refusal = refusalFor(error, targets);
      if (refusal === undefined) throw error;
      if (sites.length === 1) return context.refuse(sites[0], refusal);
      // The kernel does not say which site it refused, so bisect.
      attach(program, sites.slice(0, sites.length >> 1));
      attach(program, sites.slice(sites.length >> 1));
    }
  };

  const byMoment = new Map<UprobeMoment, number[]>();
  for (const site of allSites) append(byMoment, momentOf(plan, site), site);
  const programs = [...byMoment].flatMap(([at, sites]) => context.load({ kind: 'uprobe', multi, at }, sites));
  const keyOf = (site: number): string => `${context.groupOf(site)} ${multi || site}`;
  for (const { program, sites } of linksFor(plan, programs, keyOf)) attach(program, sites);
};
