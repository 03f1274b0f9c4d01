import fs from 'node:fs';
import { Scope } from '../ebpf/handlers';
import { Announcement } from '../ebpf/layout';
import { identityOf, sameInode } from '../../../model/plan/file-identity';
import { FileIdentity } from '../../../model/plan/plan';
import { LogRecord } from '../../../output/record/record';
import {
  Mapping,
  mappingsOf,
  processIds,
  processTree,
  resume,
  statFields,
  threadIds,
} from '../../../support/system/processes';
import { answer } from './announcer';
import { DynamicArmer } from './dynamic';
import { ArmingContext, DebugRegister, reportFailure, setRegisters } from './registers';
import { Watches, openWatchEvent } from './watches';

const SWEEP_EVERY = 64;
const [START_TIME, STACK_START] = [22, 28];

/** One load of the module in one process. */
interface Instance {
  readonly pid: number;
  readonly bias: bigint;
  /** Identifies the memory layout: new at each exec, and shared by a forked child, which inherits the watchpoints. */
  readonly image: string;
  readonly name: string;
}

export interface ArmerContext extends ArmingContext {
  readonly watches: Watches;
  /** Absent for watchpoints in the kernel. */
  readonly file?: FileIdentity;
  readonly scope: Scope;
}

/** Arms the watchpoints of one attachment in the processes that run its file. */
export class Armer {
  private readonly dynamic: DynamicArmer;
  private sinceSweep = 0;

  constructor(private readonly context: ArmerContext) {
    this.dynamic = new DynamicArmer(context, context.watches.dynamic ?? [], context.file === undefined);
  }

  armRunning(): void {
    const { scope, watches } = this.context;
    if (scope.kind === 'descendants' || watches.watches.length === 0) return;
    const known = this.context.links.names();
    const isNew = ({ image }: Instance): boolean => !known.some((name) => name.includes(image));
    const inScope = (): number[] => {
      if (scope.kind === 'all') return processIds();
      return scope.kind === 'tree' ? processTree(scope.pid) : [scope.pid];
    };
    this.arm(() => inScope().flatMap((pid) => this.instancesIn(pid).filter(isNew)));
  }

  /** Handles a record whose minor code is an Announcement. */
  readonly onRecord = (record: LogRecord): void => {
    const { pid, minor: announcement } = record;
    if (announcement === Announcement.Arm || announcement === Announcement.Disarm) return this.dynamic.onRecord(record);
    const { links, scope, watches } = this.context;
    if (announcement === Announcement.Unarmed) {
      for (const { place } of watches.watches) this.context.status.countMiss(place);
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
    const { file, watches } = this.context;
    const holdsCode = fileOffset <= watches.code.fileOffset && watches.code.fileOffset < fileOffset + end - start;
    if (inode !== file?.inode || !executable || !holdsCode) return false;
    try {
      const mapped = fs.statSync(`/proc/${pid}/map_files/${start.toString(16)}-${end.toString(16)}`, { bigint: true });
      return sameInode(identityOf(mapped), file);
    } catch {
      return false;
    }
  }

  private instancesIn(pid: number): Instance[] {
    const { code } = this.context.watches;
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
    const registersOf = ({ pid, bias, name }: Instance): DebugRegister[] =>
      threadIds(pid).flatMap((thread) =>
        this.context.watches.watches.map((watch) => ({
          place: watch.place,
          pid,
          name: `${name}${thread}`,
          open: () => openWatchEvent({ ...watch, address: watch.address + bias }, thread),
        })),
      );
    const failures = setRegisters(this.context.links, () => find().flatMap(registersOf));
    for (const failure of failures) reportFailure(this.context, failure);
  }

  /** Drops the links of processes that have ended and left no forked child. */
  private sweep(): void {
    this.sinceSweep = 0;
    const { links } = this.context;
    const images = new Set(processIds().flatMap((pid) => this.instancesIn(pid).map(({ image }) => image)));
    for (const name of links.names()) {
      const image = /in-\d+-\d+-/.exec(name)?.[0];
      if (image !== undefined && !images.has(image)) links.drop(name);
    }
  }
}
