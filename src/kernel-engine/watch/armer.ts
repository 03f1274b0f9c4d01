import fs from 'node:fs';
import { causeOf, errorCode } from '../../base/errors';
import { Scope } from '../../ebpf/handlers';
import { identityOf, sameInode } from '../../plan/file-identity';
import { FileIdentity } from '../../plan/plan';
import { linkPerfEvent } from '../../system/perf';
import { Mapping, mappingsOf, processIds, resume, statFields, threadIds } from '../../system/processes';
import { LinkStore, nameFor } from '../link-store';
import { StatusTable } from '../status';
import { Announcement, answer } from './announcer';
import { PROGRAM_NAME, Watch, Watches, openWatchEvent } from './watches';

/** A thread made while we arm its siblings may or may not have inherited, so we start over, this many times at most. */
const ATTEMPTS = 4;
const SWEEP_EVERY = 64;
const [START_TIME, STACK_START] = [22, 28];

/** One load of the module in one process. */
interface Instance {
  readonly pid: number;
  readonly bias: bigint;
  /** New at each exec, and the same in a forked child, which has its parent's watchpoints. */
  readonly image: string;
  readonly name: string;
}

export interface ArmerSetting {
  readonly watches: Watches;
  readonly file: FileIdentity;
  readonly scope: Scope;
  readonly links: LinkStore;
  readonly status: StatusTable;
  notify(message: string): void;
}

/** Arms the watchpoints of one attachment in the processes that run its file. */
export class Armer {
  private sinceSweep = 0;

  constructor(private readonly setting: ArmerSetting) {}

  armRunning(): void {
    const { scope } = this.setting;
    if (scope.kind === 'descendants') return;
    const known = this.setting.links.names();
    const isNew = ({ image }: Instance): boolean => !known.some((name) => name.includes(image));
    this.arm(() =>
      (scope.kind === 'process' ? [scope.pid] : processIds()).flatMap((pid) => this.instancesIn(pid)).filter(isNew),
    );
  }

  /** Takes a record of the announcer's. */
  readonly hear = (pid: number, announcement: number): void => {
    const { links, scope, watches } = this.setting;
    if (announcement === Announcement.Unarmed) {
      for (const { place } of watches.watches) this.setting.status.countMiss(place);
      return;
    }
    try {
      const known = links.names();
      this.arm(() => this.instancesIn(pid).filter((instance) => !known.some((name) => name.includes(instance.name))));
    } finally {
      if (scope.kind === 'descendants') resume(pid);
      else answer(links, pid);
    }
    if (++this.sinceSweep >= SWEEP_EVERY) this.sweep();
  };

  private isOurs(pid: number, { start, end, inode, executable, fileOffset }: Mapping): boolean {
    const { file, watches } = this.setting;
    const holdsCode = fileOffset <= watches.code.fileOffset && watches.code.fileOffset < fileOffset + end - start;
    if (inode !== file.inode || !executable || !holdsCode) return false;
    try {
      const mapped = fs.statSync(`/proc/${pid}/map_files/${start.toString(16)}-${end.toString(16)}`, { bigint: true });
      return sameInode(identityOf(mapped), file);
    } catch {
      return false;
    }
  }

  private instancesIn(pid: number): Instance[] {
    const { code } = this.setting.watches;
    return mappingsOf(pid)
      .filter((mapping) => this.isOurs(pid, mapping))
      .map(({ start, fileOffset }) => {
        const bias = start - fileOffset + code.fileOffset - code.address;
        const stat = statFields(pid);
        const image = `in-${stat[STACK_START]}-${bias}-`;
        return { pid, bias, image, name: `${image}${pid}-${stat[START_TIME]}-` };
      });
  }

  private arm(find: () => Instance[]): void {
    const threadsNow = (): Map<string, [Instance, number]> =>
      new Map(
        find().flatMap((each) =>
          threadIds(each.pid).map((thread) => [`${each.name}${thread}`, [each, thread]] as const),
        ),
      );
    for (let attempt = 1; ; attempt++) {
      const threads = threadsNow();
      const links = new Map<string, number>();
      const failures = new Map<string, [Watch, number, unknown]>();
      for (const [name, [{ pid, bias }, thread]] of threads) {
        for (const watch of this.setting.watches.watches) {
          try {
            this.setting.links.use(nameFor(watch.place, PROGRAM_NAME), (program) => {
              links.set(nameFor(watch.place, name), linkPerfEvent(program, openWatchEvent(watch, bias, thread), 0n));
            });
          } catch (error) {
            if (errorCode(error) !== 'ESRCH') failures.set(`${watch.place} ${pid}`, [watch, pid, error]);
          }
        }
      }
      if (attempt < ATTEMPTS && [...threadsNow().keys()].some((name) => !threads.has(name))) {
        for (const link of links.values()) fs.closeSync(link);
        continue;
      }
      for (const [name, link] of links) this.setting.links.keep(name, link);
      for (const failure of failures.values()) this.confess(...failure);
      return;
    }
  }

  private confess({ place }: Watch, pid: number, error: unknown): void {
    const cause = errorCode(error) === 'ENOSPC' ? 'all of its debug registers are in use' : causeOf(error);
    this.setting.status.countMiss(place);
    this.setting.notify(`a watchpoint is not armed in process ${pid}: ${cause}`);
  }

  /** Lets go of the links of processes that have ended and left no forked child. */
  private sweep(): void {
    this.sinceSweep = 0;
    const { links } = this.setting;
    const images = new Set(processIds().flatMap((pid) => this.instancesIn(pid).map(({ image }) => image)));
    for (const name of links.names()) {
      const image = /in-\d+-\d+-/.exec(name)?.[0];
      if (image !== undefined && !images.has(image)) links.drop(name);
    }
  }
}
