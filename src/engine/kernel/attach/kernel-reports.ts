// Adds to reports what only the kernel knows about probes in the kernel and its modules.
import { hasKernelBtf } from '../../../binary/btf/kernel';
import { Finding } from '../../engine';
import { PlaceReport } from '../../../output/report/report';
import { PlannedModule } from '../../../model/plan/plan';
import { runningKernel } from '../../../link/resolve/kernel/running';
import { isModuleLoaded } from '../../../support/system/kernel';
import { eventId, tracefsObstacle } from '../../../support/system/tracefs';
import { LinkStore } from '../link-store';
import { hasKprobes, kernelMisses, moduleRefusals } from './kprobe-events';

const UNCOUNTED = 'hits while another eBPF program runs on the CPU are skipped uncounted';

/** Adds the kernel's missed hits and the module's state to a place's report, both as of the Amender's creation. */
export type Amender = <Report extends PlaceReport>(report: Report, place: number) => Report;

/** A place has no opcode if its code was not seen before the insert. */
export type PlaceFacts = Pick<PlaceReport, 'counters'> & { readonly opcode?: number };

export function kernelAmender(
  { type, name }: Pick<PlannedModule, 'type' | 'name'>,
  stores: readonly Pick<LinkStore, 'tag'>[],
  factsOf: (place: number) => PlaceFacts,
): Amender {
  if (type === 'user' || type === 'host') return (report) => report;
  const tags = stores.map(({ tag }) => tag);
  const misses = new Map(tags.flatMap((tag) => [...kernelMisses(tag)]));
  const isAbsent = type === 'kmod' && !isModuleLoaded(name);
  const isIdle = (place: number): boolean => factsOf(place).counters.hits === 0;
  const wasSeen = (place: number): boolean => factsOf(place).opcode !== undefined;
  const asked = type === 'kmod' && !isAbsent && hasKprobes() ? tags : [];
  const refusals = new Map(asked.flatMap((tag) => [...moduleRefusals(tag, isIdle, wasSeen)]));
  return (report, place) => {
    const counters = { ...report.counters, missed: report.counters.missed + (misses.get(place) ?? 0) };
    const note = report.note && `${report.note}; ${UNCOUNTED}`;
    // Only kprobes are among the misses, and only they wait for the module.
    const waits = isAbsent && misses.has(place);
    const state = waits ? { status: 'COMPILED', cause: `the module ${name} is not loaded` } : refusals.get(place);
    return { ...report, counters, note, ...(report.status === 'ACTIVE' && state) };
  };
}

export function kernelFindings(): Finding[] {
  const tracefs = tracefsObstacle();
  const noKprobes =
    'this kernel lacks CONFIG_KPROBE_EVENTS; function entries and returns use fentry, and modules cannot be probed';
  const noSyscalls = 'this kernel lacks CONFIG_FTRACE_SYSCALLS; probe the functions __x64_sys_*';
  const problems = {
    'kernel symbols': runningKernel().hidden,
    'kernel arguments by name': hasKernelBtf() ? undefined : 'boot a kernel built with CONFIG_DEBUG_INFO_BTF',
    'kernel instructions and modules': tracefs ?? (hasKprobes() ? undefined : noKprobes),
    tracepoints: tracefs,
    'system calls': tracefs ?? (eventId('syscalls', 'sys_enter_openat') === undefined ? noSyscalls : undefined),
  };
  return Object.entries(problems).map(([subject, detail]) => ({ subject, available: detail === undefined, detail }));
}
