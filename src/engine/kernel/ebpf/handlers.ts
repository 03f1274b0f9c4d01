// The interface between the kernel engine and the eBPF back end.
import { Plan } from '../../../model/plan/plan';
import { PerfEvent, ProcessEvent } from '../../../model/program/location';
import { LogField } from '../../../output/record/record';

/** `call` serves the sites of that role, and `return` runs in the kernel's return trampoline. */
export type UprobeMoment = 'instruction' | 'call' | 'return';

/**
 * Where a process event is seen. `running` is a walk over the tasks that exist at the start, and `fork` is a new task's
 * return from the system call that made it.
 */
export type ProcessMoment = 'running' | 'fork' | 'exec' | 'exit' | 'syscall';

export interface ProcessHook {
  readonly kind: 'processEvent';
  readonly trigger: ProcessEvent;
  readonly moment: ProcessMoment;
  /** A task storage map of the place's own, which marks the tasks that have begun. */
  readonly begun: number;
}

/** How a program is attached, which decides its type and its prologue. */
export type Hook =
  /** Sleepable, through a perf event or `uprobe_multi`. */
  | { readonly kind: 'uprobe'; readonly multi: boolean; readonly at?: UprobeMoment }
  | { readonly kind: 'kprobe' }
  | { readonly kind: 'tracepoint' }
  /** With `siteStack`, the program is reached through a relay: see hooks/relay.ts. */
  | { readonly kind: 'rawTracepoint'; readonly siteStack?: number }
  | ProcessHook
  | { readonly kind: 'perfSample'; readonly trigger: PerfEvent }
  /** A debug register. */
  | { readonly kind: 'perfEvent' }
  | { readonly kind: 'timer' | 'profile' }
  | { readonly kind: 'fentry' | 'fexit'; readonly btfId: number };

/** Whose hits count. Ids are as the caller's pid namespace has them. */
export type Scope =
  | { readonly kind: 'all' }
  | { readonly kind: 'process'; readonly pid: number }
  /** The process and those below it. One whose parent ends is no longer below it. */
  | { readonly kind: 'tree'; readonly pid: number }
  /** Every process below this one, which is a subreaper, so that orphans stay below it. */
  | { readonly kind: 'descendants'; readonly pid: number };

/** Narrows a scope: a hit counts only if its task passes each test that is given. */
export interface TaskFilter {
  /** A systemd unit; a name with no suffix is a service. */
  readonly unit?: string;
  /** A cgroup v2, as /proc/PID/cgroup spells it or under /sys/fs/cgroup, with those below it. It need not exist yet. */
  readonly cgroup?: string;
  /** A pattern with `*`, `?` and `[…]` for the process's name. */
  readonly comm?: string;
}

/** Descriptors of the maps of layout.ts, and of the ring buffer. The caller keeps and closes them. */
export interface SharedMaps {
  readonly status: number;
  readonly locals: number;
  readonly globals: number;
  readonly ring: number;
  /** The data area, for a plan that has one. */
  readonly data?: number;
  /** The flight recorder, for a plan that has one. */
  readonly recorder?: number;
  /** The map of backtrace/tables.ts, for a plan that has a stack as a value. */
  readonly unwindTables?: number;
}

/** The maps behind one operand of `perfcount`: see hooks/perf-counters.ts. */
export interface CounterMaps {
  readonly events: number;
  readonly atSwitch: number;
  readonly totals: number;
}

export interface HandlerRequest {
  readonly plan: Plan;
  /** Goes into the header of each record. */
  readonly loadId: number;
  readonly maps: SharedMaps;
  readonly scope: Scope;
  /** Narrows the scope for the triggers that are about processes, in a plan that sees the whole kernel. */
  readonly processScope?: Scope;
  readonly counters?: ReadonlyMap<bigint, CounterMaps>;
  readonly filter?: TaskFilter;
  readonly maxRate?: number;
  /** The load id of the records that ask for watchpoints to be armed, or tell of mappings. */
  readonly announcerId: number;
  readonly fields: readonly LogField[];
  /** No handler is compiled. */
  readonly interpretOnly: boolean;
  /** Overrides the budget in compiled/compile.ts. */
  readonly compileBudget?: number;
}

export interface LoadedProgram {
  readonly fd: number;
  readonly form: 'compiled' | 'interpreter';
  /** The indexes of the sites that it serves. */
  readonly sites: readonly number[];
}

export interface Handlers {
  /** Loads programs for these sites, sharing them where that is cheap. Each site is served by exactly one. */
  load(hook: Hook, sites: readonly number[]): LoadedProgram[];
  /** Closes the descriptors of the programs and their private maps; links keep them alive. */
  close(): void;
}
