import { PlannedModule, Trigger } from '../../../model/plan/plan';
import { keepWatchPrograms, prepareUserWatchpoints } from '../watch/watches';
import { Attacher } from './attacher';
import { attachClocks } from './clock';
import { attachKernelWatchpoints } from './kernel-watchpoint';
import { attachKprobes } from './kprobe';
import { attachPerfEvents } from './perf-event';
import { attachProcessEvents } from './process-events';
import { attachRawTracepoints, attachTracepoints } from './tracepoint';
import { attachUprobes } from './uprobe';

/** The attacher of each kind of trigger. The functions put off loading each attacher's file until it is needed. */
export const ATTACHERS: Partial<Record<Trigger['kind'], (module: PlannedModule) => Attacher>> = {
  breakpoint: () => attachUprobes,
  watchpoint: ({ type }) => (type === 'user' ? prepareUserWatchpoints : attachKernelWatchpoints),
  dynamicWatchpoint: () => keepWatchPrograms,
  kprobe: () => attachKprobes,
  tracepoint: () => attachTracepoints,
  rawTracepoint: () => attachRawTracepoints,
  timer: () => attachClocks,
  profile: () => attachClocks,
  processEvent: () => attachProcessEvents,
  perfEvent: () => attachPerfEvents,
};
