// The user-space half of `arm` and `disarm`.
import { errorCode } from '../../../support/base/errors';
import { Announcement } from '../ebpf/layout';
import { LogRecord } from '../../../output/record/record';
import { onlineCpus } from '../../../support/system/kernel';
import { breakpointAttributes, openPerfEvent } from '../../../support/system/perf';
import { threadIds } from '../../../support/system/processes';
import { nameFor } from '../link-store';
import { ArmingContext, DebugRegister, reportFailure, setRegisters } from './registers';
import { THREADS_ONLY, Watch, openWatchEvent } from './watches';

/** The kernel frees a debug register some time after its link is dropped, so a moved watchpoint may have to retry. */
const RETRY_MS = 5;
const RETRIES = 40;
const SWEEP_EVERY = 64;

interface Request {
  readonly watch: Watch;
  /** 0 for the kernel. */
  readonly pid: number;
  readonly isArmed: boolean;
  readonly retriesLeft: number;
}

const prefixOf = (pid: number): string => `at-${pid}-`;

function registersFor({ watch, pid }: Request): DebugRegister[] {
  const attributes = breakpointAttributes(watch.access, watch.address, watch.length);
  return (pid === 0 ? onlineCpus() : threadIds(pid)).map((id) => ({
    place: watch.place,
    pid,
    name: `${prefixOf(pid)}${id}`,
    open: () => (pid === 0 ? openPerfEvent(attributes, -1, id) : openWatchEvent(watch, id, THREADS_ONLY)),
  }));
}

export class DynamicArmer {
  /** Keyed by the prefix of their links' names. Of the requests in one batch of records, only the last matters. */
  private readonly pending = new Map<string, Request>();
  /** By the same key: when the last `arm` took effect, on the records' clock. */
  private readonly armedAt = new Map<string, bigint>();
  private sinceSweep = 0;

  constructor(
    private readonly context: ArmingContext,
    private readonly watches: readonly Omit<Watch, 'address'>[],
    private readonly inKernel: boolean,
  ) {}

  onRecord({ place, pid: asker, major: wasHit, minor, ip: address, time }: LogRecord): void {
    const watch = this.watches.find((each) => each.place === place);
    if (watch === undefined) return;
    const isArmed = minor === Announcement.Arm;
    if (asker === 0 && !this.inKernel) {
      // The process is outside our pid namespace.
      if (isArmed) this.context.status.countMiss(place);
      return;
    }
    const pid = this.inKernel ? 0 : asker;
    const request = { watch: { ...watch, address }, pid, isArmed, retriesLeft: RETRIES };
    const prefix = nameFor(place, prefixOf(pid));
    // Count a miss if the previous address was given up before we had armed it, unless a thread that was armed early
    // hit it.
    const isTooLate = this.pending.get(prefix)?.isArmed || (this.armedAt.get(prefix) ?? 0n) > time;
    if (isTooLate && !wasHit) this.context.status.countMiss(place);
    this.armedAt.delete(prefix);
    this.pending.set(prefix, request);
    queueMicrotask(() => this.serve(prefix, request));
  }

  private serve(prefix: string, request: Request): void {
    if (this.pending.get(prefix) !== request) return;
    this.pending.delete(prefix);
    const { links } = this.context;
    for (const name of links.names()) if (name.startsWith(prefix)) links.drop(name);
    if (!request.isArmed) return;
    const failure = setRegisters(links, () => registersFor(request)).at(0);
    if (failure && errorCode(failure.error) === 'ENOSPC' && request.retriesLeft > 0) {
      const again = { ...request, retriesLeft: request.retriesLeft - 1 };
      this.pending.set(prefix, again);
      setTimeout(() => this.serve(prefix, again), RETRY_MS).unref();
    } else if (failure) {
      reportFailure(this.context, failure);
    } else if (this.inKernel || threadIds(request.pid).length > 0) {
      this.armedAt.set(prefix, process.hrtime.bigint());
    } else {
      this.context.status.countMiss(request.watch.place);
    }
    if (!this.inKernel && ++this.sinceSweep >= SWEEP_EVERY) this.sweep();
  }

  /** Drops the links of processes that have ended. */
  private sweep(): void {
    this.sinceSweep = 0;
    const { links } = this.context;
    const hasEnded = (name: string): boolean => {
      const pid = /^\d+-at-(\d+)-/.exec(name)?.[1];
      return pid !== undefined && threadIds(Number(pid)).length === 0;
    };
    for (const name of links.names().filter(hasEnded)) links.drop(name);
    for (const prefix of [...this.armedAt.keys()].filter(hasEnded)) this.armedAt.delete(prefix);
  }
}
