import fs from 'node:fs';
import { closing } from '../base/descriptors';
import { AttachType, BpfCommand, Members, bpf, structOf } from './bpf';
import { syscall } from './native';

export const PerfType = { Hardware: 0, Software: 1, Tracepoint: 2, HardwareCache: 3, Raw: 4, Breakpoint: 5 } as const;
export const PerfFlag = { Pinned: 1n << 2n, ExcludeIdle: 1n << 7n, Frequency: 1n << 10n } as const;

/** Whether the kernel has a driver for the processor's performance counters. */
export function hasCounters(): boolean {
  return ['cpu', 'cpu_core'].some((name) => fs.existsSync(`/sys/bus/event_source/devices/${name}`));
}

/** Offsets in `perf_event_attr`. `config1` is also a breakpoint's address, and `config2` its length. */
export const PerfAttr = {
  type: 0,
  config: 8,
  period: 16,
  flags: 40,
  breakpointType: 52,
  config1: 56,
  config2: 64,
} as const;

const ATTR_SIZE = 128;
const FLAG_CLOEXEC = 8;

/** A `pid` of -1 is every task on `cpu`; a `cpu` of -1 is the task wherever it runs. */
export function openPerfEvent(members: Members, pid: number, cpu: number): number {
  return syscall('perf_event_open', structOf(ATTR_SIZE, { ...members, 4: ATTR_SIZE }), pid, cpu, -1, FLAG_CLOEXEC);
}

/** Makes the event run the program. The link takes the event over, so its descriptor is closed. */
export function linkPerfEvent(programFd: number, eventFd: number, cookie: bigint): number {
  return closing(eventFd, () =>
    bpf(BpfCommand.LinkCreate, { 0: programFd, 4: eventFd, 8: AttachType.perfEvent, 16: cookie }),
  );
}

const BREAKPOINT_TYPES = { w: 2, rw: 3, x: 4, io: 0 } as const;

/** A debug register that fires at every access. */
export function breakpointAttributes(access: keyof typeof BREAKPOINT_TYPES, address: bigint, length: number): Members {
  return {
    [PerfAttr.type]: PerfType.Breakpoint,
    [PerfAttr.period]: 1n,
    [PerfAttr.breakpointType]: BREAKPOINT_TYPES[access],
    [PerfAttr.config1]: address,
    // The kernel wants the size of a long for an instruction.
    [PerfAttr.config2]: access === 'x' ? 8n : BigInt(length),
  };
}
