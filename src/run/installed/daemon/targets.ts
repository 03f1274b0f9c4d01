// Which running processes an inserted program's tracer should attach to, and why some have no probes.
import { globMatcher } from '../../../support/base/glob';
import { printable } from '../../../support/base/text';
import { partsOf, unitNamed } from '../../../engine/kernel/ebpf/gate/cgroup';
import { TaskFilter } from '../../../engine/kernel/ebpf/handlers';
import { OWN_PROCESS_NAME } from '../../../engine/kernel/ebpf/layout';
import { isLoadOf } from '../../../engine/patches';
import { UnprobedProcess } from '../../../output/report/report';
import { cannotTrace } from '../../../engine/rights';
import { sameVersion } from '../../../model/plan/file-identity';
import { Message, OBSTACLES } from '../../../engine/process/messages';
import { MOST_USERS } from '../../../engine/process/served';
import { OBSTACLE_NAMES } from '../../../engine/process/session';
import { Surveyed } from '../../../engine/process/survey';
import { livingTask, loadedFilesOf } from '../../../support/system/process-files';
import { processIds, readProcess, statFields, statusField } from '../../../support/system/processes';

const nameOf = (pid: number): string => readProcess(pid, 'comm').slice(0, -1);
const START_TIME = 22;

interface Obstacle {
  readonly cause: string;
  /** Distinguishes the process from a later one with the same pid. */
  readonly startTime: string;
  /** Each attempt to attach stops the process for a moment, so it is repeated only if this holds. */
  mayHaveGone(): boolean;
}

function cgroupOf(pid: number): string[] {
  const path = /^0::(.*)$/m.exec(readProcess(pid, 'cgroup'))?.[1] ?? '';
  return Buffer.from(path, 'latin1').toString().split('/').filter(Boolean);
}

/** Only slices are above a unit. */
function isInUnit(names: readonly string[], unit: string): boolean {
  const at = names.indexOf(unit);
  return at >= 0 && names.slice(0, at).every((name) => name.endsWith('.slice'));
}

/**
 * `--unit`, `--cgroup` and `--comm` for a running process; src/engine/kernel/ebpf/gate decides the same for one that
 * starts. Our own processes never match.
 */
function taskMatcher({ unit, cgroup, comm }: TaskFilter = {}): (pid: number) => boolean {
  const matchesName = comm === undefined ? () => true : globMatcher(Buffer.from(comm).toString('latin1'));
  const parts = cgroup === undefined ? [] : partsOf(cgroup);
  return (pid) => {
    const name = nameOf(pid);
    if (!matchesName(name) || (name === OWN_PROCESS_NAME && parseInt(statusField(pid, 'Uid') ?? '') === 0))
      return false;
    const names = unit === undefined && cgroup === undefined ? [] : cgroupOf(pid);
    const isInCgroup = parts.every((part, index) => part === names[index]);
    return isInCgroup && (unit === undefined || isInUnit(names, unitNamed(unit)));
  };
}

export const tracerOf = (pid: number): number => Number(statusField(livingTask(pid), 'TracerPid') ?? 0);

/** If the tracer's message says that a process gets no probes: that process, and why. */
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

/** The tracer for another version of the same program's files. */
export interface OtherVersion {
  readonly tracer?: number;
  readonly modules: readonly Surveyed[];
}

const HAS_OTHER_VERSION =
  'it is traced for another version of the file, which it had loaded; restart it, or insert again with --replace';

export class Targets {
  private readonly obstacles = new Map<number, Obstacle>();
  private readonly matches: (pid: number) => boolean;

  /** `receivers` gives the processes that read the log. They get no probes, since their hits would feed the log. */
  constructor(
    private readonly modules: readonly Surveyed[],
    readonly filter: TaskFilter | undefined,
    private readonly receivers: () => readonly number[],
    private readonly otherVersions: () => readonly OtherVersion[],
  ) {
    this.matches = taskMatcher(filter);
  }

  get unprobed(): UnprobedProcess[] {
    for (const [pid, { startTime }] of this.obstacles) {
      if (statFields(pid)[START_TIME] !== startTime || !this.runsModule(pid)) this.obstacles.delete(pid);
    }
    return [...this.obstacles].map(([pid, { cause }]) => ({ pid, name: printable(nameOf(pid)), cause }));
  }

  /** Notes the process that gets no probes, if the message names one, and gives it. */
  noteObstacle(message: Message): Omit<UnprobedProcess, 'name'> | undefined {
    const [pid, obstacle] = obstacleIn(message) ?? [];
    if (pid === undefined || !obstacle) return undefined;
    const cause = this.otherVersionIn(pid) ? HAS_OTHER_VERSION : obstacle.cause;
    this.obstacles.set(pid, { ...obstacle, cause, startTime: statFields(pid)[START_TIME] });
    return { pid, cause };
  }

  forget(pid: number): void {
    this.obstacles.delete(pid);
  }

  /** The processes that `tracer` should attach to and detach from. */
  changes(tracer: number | undefined): { wanted: number[]; unwanted: number[] } {
    const wanted: number[] = [];
    const unwanted: number[] = [];
    const receivers = this.receivers();
    const blocked = new Set(this.unprobed.map(({ pid }) => pid));
    for (const pid of processIds()) {
      const present = tracerOf(pid);
      if (!this.matches(pid) || receivers.includes(pid)) {
        this.forget(pid);
        if (present === tracer) unwanted.push(pid);
      } else if (present !== tracer && this.runsModule(pid) && !this.isServedByOtherVersion(pid)) {
        if (blocked.has(pid) && !this.obstacles.get(pid)?.mayHaveGone()) continue;
        this.forget(pid);
        wanted.push(pid);
      }
    }
    return { wanted, unwanted };
  }

  runsModule(pid: number): boolean {
    return this.modulesIn(pid).length > 0;
  }

  /** A script's versions share the files that were not replaced, and either tracer can serve those. */
  isServedByOtherVersion(pid: number): boolean {
    const other = this.otherVersionIn(pid);
    if (!other) return false;
    return this.modulesIn(pid).every(({ file }) =>
      other.modules.some((each) => sameVersion(each.file.identity, file.identity)),
    );
  }

  private otherVersionIn(pid: number): OtherVersion | undefined {
    return this.otherVersions().find(({ tracer }) => tracer === tracerOf(pid));
  }

  private modulesIn(pid: number): Surveyed[] {
    const files = loadedFilesOf(pid);
    return this.modules.filter(({ module, file }) =>
      files.some((loaded) => isLoadOf(loaded, module.name, file.identity)),
    );
  }
}
