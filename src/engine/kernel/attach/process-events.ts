// The begin, the end and the system calls of processes and threads, from the kernel's tracepoints.
import fs from 'node:fs';
import { closing } from '../../../support/base/descriptors';
import { UserError, errorCode } from '../../../support/base/errors';
import { ProcessEvent, ProcessEventName } from '../../../model/program/location';
import { AttachType, BpfCommand, bpf, openRawTracepoint } from '../../../support/system/bpf';
import { ProcessMoment } from '../ebpf/handlers';
import { createTaskStorage } from '../ebpf/maps';
import { LinkStore } from '../link-store';
import { AttachContext, Attacher } from './attacher';

/** An exec ends the process as one program and begins it as another. Its other threads have ended by then. */
const MOMENTS: Readonly<Record<ProcessEventName, readonly ProcessMoment[]>> = {
  begin: ['running', 'fork', 'exec'],
  end: ['running', 'fork', 'exec', 'exit'],
  thread_begin: ['running', 'fork'],
  thread_end: ['running', 'fork', 'exit'],
  syscall: ['syscall'],
  syscall_return: ['syscall'],
};

const TRACEPOINTS = { fork: 'sys_exit', exec: 'sched_process_exec', exit: 'sched_process_exit', syscall: 'sys_exit' };
const WALK_NAME = 'running-tasks';

function link(tracepoint: string, program: number): number {
  try {
    return openRawTracepoint(tracepoint, program);
  } catch (error) {
    if (errorCode(error) !== 'ENOENT') throw error;
    throw new UserError(`process events need the tracepoint ${tracepoint}, which this kernel lacks`);
  }
}

function attachOne(context: AttachContext, site: number, trigger: ProcessEvent): void {
  closing(createTaskStorage('dprobes_begun'), (begun) => {
    for (const moment of MOMENTS[trigger.event]) {
      const [{ fd }] = context.load({ kind: 'processEvent', trigger, moment, begun }, [site]);
      if (moment === 'running') context.keepProgram(fd, site, `${WALK_NAME}-${trigger.event}`);
      else context.keep(link(trigger.event === 'syscall' ? 'sys_enter' : TRACEPOINTS[moment], fd), [site]);
    }
  });
}

/** Programs at one tracepoint run in the order of attaching, and at an exec the end must come before the begin. */
export const attachProcessEvents: Attacher = (context, sites) => {
  const triggerOf = (site: number): ProcessEvent => context.plan.sites[site].trigger as ProcessEvent;
  const isBegin = (site: number): number => Number(triggerOf(site).event === 'begin');
  for (const site of sites.toSorted((a, b) => isBegin(a) - isBegin(b))) attachOne(context, site, triggerOf(site));
};

function walk(program: number): void {
  closing(bpf(BpfCommand.LinkCreate, { 0: program, 8: AttachType.iterator }), (iteratorLink) =>
    closing(bpf(BpfCommand.IteratorCreate, { 0: iteratorLink }), (iterator) => fs.readSync(iterator, Buffer.alloc(1))),
  );
}

/** Shows the process events the tasks that exist already. Call it once they are switched on; a second call is harmless. */
export function walkRunningTasks(links: LinkStore): void {
  const names = links.names().filter((name) => name.includes(WALK_NAME));
  // The ends mark their tasks first, so that none that has begun ends unseen; and a process begins before its threads.
  for (const event of ['end', 'thread_end', 'begin', 'thread_begin']) {
    for (const name of names.filter((each) => each.endsWith(`-${event}`))) links.use(name, walk);
  }
}
