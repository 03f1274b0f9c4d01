// Tracepoints, and with them system calls.
import { closing } from '../../../support/base/descriptors';
import { UserError, errorCode } from '../../../support/base/errors';
import { MOST_RELAYED_SITES, loadRelay, rawTracepointsHaveCookies } from '../ebpf/hooks/relay';
import { cookieOf } from '../ebpf/layout';
import { RawTracepoint, Tracepoint } from '../../../model/plan/plan';
import { MapType, createMap, openRawTracepoint, updateMap } from '../../../support/system/bpf';
import { PerfAttr, PerfType, linkPerfEvent, openPerfEvent } from '../../../support/system/perf';
import { eventId } from '../../../support/system/tracefs';
import { AttachContext, Attacher } from './attacher';

/** Up to this many each get a program of their own, which spares a hit the relay. */
const FEW_RAW_TRACEPOINTS = 32;

const REFUSAL_CAUSES: Readonly<Record<string, string>> = {
  E2BIG: 'the kernel runs at most 64 programs at one tracepoint; remove some',
  EPERM: 'the kernel forbids probes on this tracepoint',
  EINVAL: 'the kernel forbids probes on this tracepoint',
};

/** Links a program to a tracepoint or a kprobe event. It fires on every CPU, though the event is opened on one. */
export function linkTraceEvent(program: number, eventId: number, cookie: bigint): number {
  const attributes = { [PerfAttr.type]: PerfType.Tracepoint, [PerfAttr.config]: BigInt(eventId) };
  return linkPerfEvent(program, openPerfEvent(attributes, -1, 0), cookie);
}

function triggerOf({ plan }: AttachContext, site: number): Tracepoint {
  return plan.sites[site].trigger as Tracepoint;
}

/** Detaching a program takes all its uses off a tracepoint, so sites on one tracepoint need separate programs. */
function roundsOf(context: AttachContext, sites: readonly number[]): number[][] {
  const rounds: number[][] = [];
  const uses = new Map<string, number>();
  for (const site of sites) {
    const { group, name } = triggerOf(context, site);
    const round = uses.get(`${group}:${name}`) ?? 0;
    uses.set(`${group}:${name}`, round + 1);
    (rounds[round] ??= []).push(site);
  }
  return rounds;
}

function attachOne(context: AttachContext, program: number, site: number): void {
  const { group, name } = triggerOf(context, site);
  const id = eventId(group, name);
  if (id === undefined) throw new UserError(`the tracepoint ${group}:${name} is gone; load its module again`);
  try {
    context.keep(linkTraceEvent(program, id, cookieOf(site)), [site]);
  } catch (error) {
    const cause = REFUSAL_CAUSES[errorCode(error) ?? ''];
    if (cause === undefined) throw error;
    context.refuse(site, { status: 'EXCLUDED REGION', cause });
  }
}

export const attachTracepoints: Attacher = (context, sites) => {
  for (const round of roundsOf(context, sites)) {
    for (const program of context.load({ kind: 'tracepoint' }, round)) {
      for (const site of program.sites) attachOne(context, program.fd, site);
    }
  }
};

function attachRaw(context: AttachContext, program: number, site: number, cookie?: bigint): void {
  const { name } = context.plan.sites[site].trigger as RawTracepoint;
  try {
    context.keep(openRawTracepoint(name, program, cookie), [site]);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') throw new UserError(`the tracepoint ${name} is gone; load its module again`);
    if (errorCode(error) !== 'EINVAL') throw error;
    context.refuse(site, { status: 'EXCLUDED REGION', cause: 'the kernel forbids probes on this tracepoint' });
  }
}

function attachThroughRelays(context: AttachContext, sites: readonly number[], siteStack?: number): void {
  const shared = context.load({ kind: 'rawTracepoint', siteStack }, sites);
  const shape = { name: 'dprobes_relayed', type: MapType.ProgramArray, keySize: 4, valueSize: 4 };
  closing(createMap({ ...shape, entries: shared.length }), (programs) => {
    context.keepMap(programs);
    for (const [index, { fd, sites: served }] of shared.entries()) {
      updateMap(programs, Uint32Array.of(index), Uint32Array.of(fd));
      for (const site of served) {
        const cookie = siteStack === undefined ? cookieOf(site) : undefined;
        closing(loadRelay(site, programs, index, siteStack), (relay) => attachRaw(context, relay, site, cookie));
      }
    }
  });
}

/** Without a perf event in between, a tracepoint passes its arguments as they are, and detaches at once. */
export const attachRawTracepoints: Attacher = (context, sites) => {
  if (sites.length <= FEW_RAW_TRACEPOINTS || context.plan.sites.length > MOST_RELAYED_SITES) {
    for (const site of sites) attachRaw(context, context.load({ kind: 'rawTracepoint' }, [site])[0].fd, site);
  } else if (rawTracepointsHaveCookies()) {
    attachThroughRelays(context, sites);
  } else {
    const shape = { name: 'dprobes_sites', type: MapType.PerCpuArray, keySize: 4, valueSize: 8, entries: 1 };
    closing(createMap(shape), (siteStack) => attachThroughRelays(context, sites, siteStack));
  }
};
