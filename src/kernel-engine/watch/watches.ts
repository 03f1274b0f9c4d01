// Watchpoints in a user module. A debug register belongs to a thread and holds a run-time address, so each process
// is armed by itself, by whoever drains the ring. Threads and forked children inherit the registers.
import fs from 'node:fs';
import { errorCode } from '../../base/errors';
import { Plan, Segment, Watchpoint } from '../../plan/plan';
import { PerfAttr, breakpointAttributes, openPerfEvent } from '../../system/perf';
import { Attacher } from '../attach/attacher';

export interface Watch extends Omit<Watchpoint, 'kind'> {
  readonly place: number;
}

/** All that arming a process takes, beside the programs in the link store. */
export interface Watches {
  readonly watches: readonly Watch[];
  /** Where this is mapped gives a process's load bias. */
  readonly code: Pick<Segment, 'address' | 'fileOffset'>;
}

export const PROGRAM_NAME = 'watch';

const [INHERIT, EXCLUDE_KERNEL, EXCLUDE_HYPERVISOR, REMOVE_ON_EXEC] = [1n << 1n, 1n << 5n, 1n << 6n, 1n << 36n];

/** Throws ENOSPC if the thread has no free debug register. */
export function openWatchEvent(
  { access, address, length }: Omit<Watch, 'place'>,
  bias: bigint,
  thread: number,
): number {
  const flags = INHERIT | EXCLUDE_KERNEL | EXCLUDE_HYPERVISOR | REMOVE_ON_EXEC;
  const attributes = { ...breakpointAttributes(access, address + bias, length), [PerfAttr.flags]: flags };
  return openPerfEvent(attributes, thread, -1);
}

/** Tries the registers on our own thread, which has those that machine-wide watchpoints leave. */
function freeRegisters(wanted: number): number {
  const unused = { access: 'w', address: 4096n, length: 1 } as const;
  const events: number[] = [];
  try {
    while (events.length < wanted) events.push(openWatchEvent(unused, 0n, 0));
  } catch (error) {
    if (errorCode(error) !== 'ENOSPC') throw error;
  } finally {
    for (const event of events) fs.closeSync(event);
  }
  return events.length;
}

export const prepareUserWatchpoints: Attacher = (context, sites) => {
  const free = freeRegisters(sites.length);
  const cause = `all debug registers are in use (${free} of 4 were free); remove another watchpoint`;
  for (const site of sites.slice(free)) context.refuse(site, { status: 'DEBUG REG UNAVAIL', cause });
  // An inherited event has no cookie, so each site has a program of its own.
  for (const site of sites.slice(0, free))
    context.keepProgram(context.load({ kind: 'perfEvent' }, [site])[0].fd, site, PROGRAM_NAME);
};

export function watchesOf({ module, sites }: Plan): Watches | undefined {
  const code = module.file?.segments.find(({ executable }) => executable);
  const watches = sites.flatMap(({ place, trigger }) =>
    trigger.kind === 'watchpoint'
      ? [{ place, address: trigger.address, length: trigger.length, access: trigger.access }]
      : [],
  );
  return code && watches.length > 0
    ? { watches, code: { address: code.address, fileOffset: code.fileOffset } }
    : undefined;
}
