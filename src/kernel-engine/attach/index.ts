import { Trigger } from '../../plan/plan';
import { keepWatchPrograms, prepareUserWatchpoints } from '../watch/watches';
import { Attacher } from './attacher';
import { attachClocks } from './clock';
import { attachKernelWatchpoints } from './kernel-watchpoint';
import { attachKprobes } from './kprobe';
import { attachRawTracepoints } from './raw-tracepoint';
import { attachTracepoints } from './tracepoint';
import { attachUprobes } from './uprobe';

export const ATTACHERS: Partial<Record<Trigger['kind'], Attacher>> = {
  breakpoint: attachUprobes,
  watchpoint: (context, sites) =>
    (context.plan.module.type === 'user' ? prepareUserWatchpoints : attachKernelWatchpoints)(context, sites),
  dynamicWatchpoint: keepWatchPrograms,
  kprobe: attachKprobes,
  tracepoint: attachTracepoints,
  rawTracepoint: attachRawTracepoints,
  timer: attachClocks,
  profile: attachClocks,
};
