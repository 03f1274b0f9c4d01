// Watchpoints in a user module. A debug register belongs to a thread and holds a run-time address, so the process that
// drains the ring arms each target process separately. New threads and forked children inherit the registers.
import fs from 'node:fs';
import { errorCode } from '../../../support/base/errors';
import { Plan, Segment, Watchpoint } from '../../../model/plan/plan';
import { PerfAttr, breakpointAttributes, openPerfEvent } from '../../../support/system/perf';
import { Attacher } from '../attach/attacher';

export interface Watch extends Omit<Watchpoint, 'kind'> {
  readonly place: number;
}

/** All that is needed to arm a process, besides the programs in the link store. */
export interface Watches {
  readonly watches: readonly Watch[];
  /** A code segment, whose mapping gives a process's load bias. */
  readonly code: Pick<Segment, 'address' | 'fileOffset'>;
  /** The watchpoints that wait for `arm`. */
  readonly dynamic?: readonly Omit<Watch, 'address'>[];
}

export const PROGRAM_NAME = 'watch';

const [INHERIT, EXCLUDE_KERNEL, EXCLUDE_HYPERVISOR, REMOVE_ON_EXEC] = [1n << 1n, 1n << 5n, 1n << 6n, 1n << 36n];
/** `inherit_thread`: new threads inherit the event, but forked children do not. */
export const THREADS_ONLY = 1n << 35n;

/** Throws ENOSPC if the thread has no free debug register. */
export function openWatchEvent({ access, address, length }: Omit<Watch, 'place'>, thread: number, more = 0n): number {
  const flags = INHERIT | EXCLUDE_KERNEL | EXCLUDE_HYPERVISOR | REMOVE_ON_EXEC | more;
  const attributes = { ...breakpointAttributes(access, address, length), [PerfAttr.flags]: flags };
  return openPerfEvent(attributes, thread, -1);
}

/**
 * Counts the free debug registers by trying them on our own thread, which has all that machine-wide watchpoints leave.
 */
function freeRegisters(wanted: number): number {
  const unused = { access: 'w', address: 4096n, length: 1 } as const;
  const events: number[] = [];
  try {
    while (events.length < wanted) events.push(openWatchEvent(unused, 0));
  } catch (error) {
    if (errorCode(error) !== 'ENOSPC') throw error;
  } finally {
    for (const event of events) fs.closeSync(event);
  }
  return events.length;
}

/** An inherited event has no cookie, so each site has a program of its own. */
export const keepWatchPrograms: Attacher = (context, sites) => {
  for (const site of sites) context.keepProgram(context.load({ kind: 'perfEvent' }, [site])[0].fd, site, PROGRAM_NAME);
};

export const prepareUserWatchpoints: Attacher = (context, sites) => {
  const free = freeRegisters(sites.length);
  const cause = `all debug registers are in use (${free} of 4 were free); remove another watchpoint`;
  for (const site of sites.slice(free)) context.refuse(site, { status: 'DEBUG REG UNAVAIL', cause });
  keepWatchPrograms(context, sites.slice(0, free));
};

export function watchesOf({ module, sites }: Plan): Watches | undefined {
  const { address = 0n, fileOffset = 0n } = module.file?.segments.find(({ executable }) => executable) ?? {};
  const watches: Watch[] = [];
  const dynamic: Omit<Watch, 'address'>[] = [];
  for (const { place, trigger } of sites) {
    if (trigger.kind !== 'watchpoint' && trigger.kind !== 'dynamicWatchpoint') continue;
    const watch = { place, length: trigger.length, access: trigger.access };
    if (trigger.kind === 'dynamicWatchpoint') dynamic.push(watch);
    else if (module.type === 'user') watches.push({ ...watch, address: trigger.address });
  }
  return watches.length + dynamic.length > 0 ? { watches, dynamic, code: { address, fileOffset } } : undefined;
}
