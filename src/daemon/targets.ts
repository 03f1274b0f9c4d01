// Which running processes a tracer should have, and why it lacks some.
import { printable } from '../base/text';
import { TaskFilter } from '../ebpf/handlers';
import { isLoadOf } from '../engine/patches';
import { UnprobedProcess } from '../engine/report';
import { Message, OBSTACLES } from '../process-engine/messages';
import { cannotTrace } from '../engine/rights';
import { MOST_USERS } from '../process-engine/served';
import { OBSTACLE_NAMES } from '../process-engine/session';
import { Surveyed } from '../process-engine/survey';
import { livingTask, loadedFilesOf } from '../system/process-files';
import { processIds, readProcess, statFields, statusField } from '../system/processes';
import { taskMatcher } from './task-filter';

const START_TIME = 22;

interface Obstacle {
  readonly cause: string;
  /** Tells the process from a later one with its id. */
  readonly startTime: string;
  /** Each try stops the process for a moment, so there is another only if something has changed. */
  mayHaveGone(): boolean;
}

export const tracerOf = (pid: number): number => Number(statusField(livingTask(pid), 'TracerPid') ?? 0);

/** The process that a message of the tracer's gives up, and why. */
function obstacleIn({ what, first, second }: Message): [pid: number, Omit<Obstacle, 'startTime'>] | undefined {
  const lasting = (cause: string): ReturnType<typeof obstacleIn> => [first, { cause, mayHaveGone: () => false }];
  switch (what) {
    case 'cannot-trace': {
      const other = tracerOf(second);
      const cause = cannotTrace(second, 'pid').message.replace(/^cannot trace process \d+: /, '');
      return [second, { cause, mayHaveGone: () => other !== 0 && tracerOf(second) === 0 }];
    }
    case 'stopped': {
      const isFree = (): boolean => tracerOf(first) === 0 && /^[RS]/.test(statusField(first, 'State') ?? '');
      return [first, { cause: '"exit 1" has stopped it for a debugger', mayHaveGone: isFree }];
    }
    case 'unfit':
      return lasting(
        `it cannot take the jump: ${OBSTACLES[OBSTACLE_NAMES[second] ?? 'seccomp']}; use the kernel engine`,
      );
    case 'uses-ptrace':
      return lasting('it may use ptrace, as debuggers and LeakSanitizer do; use the kernel engine');
    case 'no-session':
      return lasting(`no memory could be made for user ${second}, as happens past ${MOST_USERS} users; see daemon.log`);
    default:
      return undefined;
  }
}

export class Targets {
  private readonly obstacles = new Map<number, Obstacle>();
  private readonly matches: (pid: number) => boolean;

  /** `receivers` gives the processes that take the records, whose hits would make more. */
  constructor(
    private readonly modules: readonly Surveyed[],
    readonly filter: TaskFilter | undefined,
    private readonly receivers: () => readonly number[],
  ) {
    this.matches = taskMatcher(filter);
  }

  get unprobed(): UnprobedProcess[] {
    for (const [pid, { startTime }] of this.obstacles) {
      if (statFields(pid)[START_TIME] !== startTime || !this.runsModule(pid)) this.obstacles.delete(pid);
    }
    const nameOf = (pid: number): string => printable(readProcess(pid, 'comm').trimEnd());
    return [...this.obstacles].map(([pid, { cause }]) => ({ pid, name: nameOf(pid), cause }));
  }

  /** Gives the process that the message gives up, if that is news. */
  hear(message: Message): Omit<UnprobedProcess, 'name'> | undefined {
    const [pid, obstacle] = obstacleIn(message) ?? [];
    if (pid === undefined || !obstacle) return undefined;
    this.obstacles.set(pid, { ...obstacle, startTime: statFields(pid)[START_TIME] });
    return { pid, cause: obstacle.cause };
  }

  /** It runs another program now. */
  forget(pid: number): void {
    this.obstacles.delete(pid);
  }

  /** The processes that `tracer` should take, and those that it should let go. `others` are the program's other tracers. */
  changes(tracer: number | undefined, others: readonly number[]): { wanted: number[]; unwanted: number[] } {
    const [wanted, unwanted] = [[] as number[], [] as number[]];
    const [receivers, blocked] = [this.receivers(), new Set(this.unprobed.map(({ pid }) => pid))];
    for (const pid of processIds()) {
      const present = tracerOf(pid);
      if (!this.matches(pid) || receivers.includes(pid)) {
        this.forget(pid);
        if (present === tracer) unwanted.push(pid);
      } else if (present !== tracer && !others.includes(present) && this.runsModule(pid)) {
        if (blocked.has(pid) && !this.obstacles.get(pid)?.mayHaveGone()) continue;
        this.forget(pid);
        wanted.push(pid);
      }
    }
    return { wanted, unwanted };
  }

  runsModule(pid: number): boolean {
    return loadedFilesOf(pid).some((loaded) =>
      this.modules.some(({ module, file }) => isLoadOf(loaded, module.name, file.identity)),
    );
  }
}
