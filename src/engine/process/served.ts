// The daemon's side of an inserted program's tracer, which is in native/tracer/serving.cc. Each user whose processes
// are traced has separate shared memory, a session and a data area, so that no memory is shared between users.
import { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { Duplex } from 'node:stream';
import { UserError, causeOf } from '../../support/base/errors';
import { DataArea } from '../data-area';
import { RunOptions } from '../engine';
import { startHelper } from '../helper';
import { lockPatches } from '../site-locks';
import { Plan } from '../../model/plan/plan';
import { OriginOf } from '../../output/record/record';
import { compilePrograms } from './compiled';
import { Drain, DrainSink } from './drain';
import { Message, onMessages } from './messages';
import { Session } from './session';
import { SharedMemory } from './shared-memory';
import { Surveyed, mayWriteRing, openModule, patchesOf, survey } from './survey';
import { startSymbolService } from './symbol-service';
import { tracerImage } from './tracer-image';

/** `kMostUsers` in native/tracer/serving.cc. */
export const MOST_USERS = 64;
/** The limit on a user's shared memory. It leaves room for a ring of 16 MiB, as the kernel engine has. */
const SHARED_MEMORY_ROOM = 24 << 20;
/** How often a ring is polled that only faults and the tracer write to. A daemon that only counts then stays idle. */
const IDLE_POLL_MS = 100;
/** A thread that sleeps in the kernel, as on a dead mount, cannot be stopped until it wakes. */
const SETTLING_PATIENCE_MS = 15_000;

/** What is the same for every user, and for every tracer that runs these plans. */
export class ServedPlans {
  readonly modules: readonly Surveyed[];
  /** The modules' files, and then any socket of the symbol server. */
  readonly moduleFds: number[] = [];
  /** No target maps it. It only provides the layout, which is the same in each user's shared memory. */
  readonly model: SharedMemory;
  readonly image: Buffer;
  readonly fillsRing: boolean;

  constructor(
    readonly plans: readonly Plan[],
    options: RunOptions,
    area: DataArea | undefined,
  ) {
    this.modules = survey(plans, options);
    this.fillsRing = this.modules.some((module) => mayWriteRing(module, plans));
    this.model = this.newSharedMemory();
    try {
      for (const module of this.modules) this.moduleFds.push(openModule(module));
      const symbols = startSymbolService(plans);
      if (symbols) this.moduleFds.push(symbols.socket);
      const programs = compilePrograms({ plans, options, area }, this.modules, this.model);
      this.image = tracerImage(programs, this.modules, this.model, options, false);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  newSharedMemory(name?: string): SharedMemory {
    return new SharedMemory(this.plans, this.fillsRing, SHARED_MEMORY_ROOM, name);
  }

  close(): void {
    this.model.close();
    for (const fd of this.moduleFds.splice(0)) fs.closeSync(fd);
  }
}

interface UserSession {
  readonly session: Session;
  readonly area?: DataArea;
  readonly drain: Drain;
}

interface TracerClient {
  /** The folder in which the tracer saves its last counts. Its lock is held until the tracer and its watchdog end. */
  readonly folderFd: number;
  /** Where `exit 3` writes. */
  readonly coreFolder?: string;
  readonly originOf: OriginOf;
  /** The name of the user's shared memory in /proc/PID/maps. */
  memoryName(user: number): string;
  /** Called before any process maps the user's shared memory. The callee remains the owner of the data area. */
  prepareUser(user: number, shared: SharedMemory): { readonly area?: DataArea; readonly sink: DrainSink };
  onMessage(message: Message): void;
  notify(message: string): void;
}

export class ServedTracer {
  readonly users = new Map<number, UserSession>();
  /** Resolves when the probes are out, and the sinks have all the records. */
  readonly ended: Promise<void>;
  /** As `TracerPid` shows it. */
  pid?: number;
  hasEnded = false;
  private readonly watchdog: ChildProcess;
  private readonly socket: Duplex;
  private readonly awaitedAnswers = new Map<number, () => void>();
  private lastQuestion = 0;

  constructor(
    private readonly served: ServedPlans,
    private readonly client: TracerClient,
  ) {
    const { modules, moduleFds } = served;
    modules.forEach((module, index) => lockPatches(moduleFds[index], patchesOf(module)));
    const stdio = ['ignore', 'ignore', 2, 'pipe', client.folderFd, ...moduleFds] as const;
    this.watchdog = startHelper(['serve'], stdio, client.coreFolder);
    this.socket = this.watchdog.stdio[3] as Duplex;
    this.socket.on('error', () => undefined);
    onMessages(this.socket, (message) => this.receive(message));
    this.ended = this.awaitEnd();
  }

  /** The tracer answers `held` once it has seized the process, or has failed to. */
  attach(pid: number): void {
    this.order('attach', pid);
  }

  detach(pid: number): void {
    this.order('detach', pid);
  }

  /** Makes the tracer look for processes that have changed their user with a call that bypassed its hooks. */
  checkUsers(): void {
    this.order('users');
  }

  flushRecorders(): void {
    this.order('flush');
  }

  /** Call it after marking places as retired in the shared memory. */
  takeOutRetired(): void {
    this.order('retire');
  }

  /** Resolves when the tracer has carried out all earlier orders, or has ended. */
  ping(): Promise<void> {
    return this.awaitAnswer('ping');
  }

  /** Like `ping`, but also waits until no process is being attached or passed to another user. */
  settle(): Promise<void> {
    return this.awaitAnswer('mark');
  }

  /** False if some record is still being written. */
  catchUp(): boolean {
    const outcomes = [...this.users.values()].map(({ drain }) => drain.catchUp());
    return outcomes.every(Boolean);
  }

  stop(): void {
    this.watchdog.kill('SIGTERM');
  }

  /** Call it after `ended` has resolved. */
  close(): void {
    for (const { session } of this.users.values()) {
      session.close();
      session.shared.close();
    }
    this.users.clear();
  }

  private awaitAnswer(order: 'ping' | 'mark'): Promise<void> {
    if (this.hasEnded) return this.ended;
    const number = ++this.lastQuestion;
    this.order(order, number);
    return new Promise((resolve) => {
      const answer = (): void => {
        clearTimeout(timer);
        this.awaitedAnswers.delete(number);
        resolve();
      };
      const timer = setTimeout(answer, SETTLING_PATIENCE_MS);
      this.awaitedAnswers.set(number, answer);
    });
  }

  private order(...words: (string | number)[]): void {
    if (this.socket.writable) this.socket.write(`${words.join(' ')}\n`);
  }

  private receive(message: Message): void {
    const { what, first } = message;
    if (what === 'serving') this.pid = first;
    else if (what === 'user') this.offerSession(first);
    else if (what === 'done') this.awaitedAnswers.get(first)?.();
    else this.client.onMessage(message);
  }

  private offerSession(user: number): void {
    try {
      const { session, area } = this.users.get(user) ?? this.openSession(user);
      this.order('session', user, session.fd, session.shared.fd, area?.fd ?? session.shared.fd);
    } catch (error) {
      this.order('session', user, -1, -1, -1);
      this.client.notify(`no memory can be made for the probes of user ${user}: ${causeOf(error)}`);
    }
  }

  private openSession(user: number): UserSession {
    if (this.users.size === MOST_USERS) throw new UserError(`${MOST_USERS} users have it already`);
    const { plans, image, fillsRing } = this.served;
    const shared = this.served.newSharedMemory(this.client.memoryName(user));
    try {
      const { area, sink } = this.client.prepareUser(user, shared);
      const session = new Session(plans, shared, image, { isOneOfSeveral: true });
      const drain = new Drain(session, this.client.originOf, sink, fillsRing ? undefined : IDLE_POLL_MS);
      const opened = { session, area, drain };
      this.users.set(user, opened);
      opened.drain.start();
      return opened;
    } catch (error) {
      shared.close();
      throw error;
    }
  }

  private async awaitEnd(): Promise<void> {
    await once(this.watchdog, 'close').catch((error: unknown) =>
      this.client.notify(`cannot start the tracer: ${causeOf(error)}`),
    );
    this.hasEnded = true;
    for (const answer of this.awaitedAnswers.values()) answer();
    for (const { session, area, drain } of this.users.values()) {
      // Both the tracer and its watchdog were killed.
      if (!session.isClean && session.usedThreadEntries > 0) await this.recover(session, area);
      area?.reclaimLocks();
      await drain.finish();
    }
  }

  private async recover({ fd, shared }: Session, area?: DataArea): Promise<void> {
    const files = [fd, 'pipe', shared.fd, area?.fd ?? shared.fd, ...this.served.moduleFds] as const;
    const helper = startHelper(['recover', 3], ['ignore', 'ignore', 2, ...files]);
    (helper.stdio[4] as Duplex | null)?.resume();
    await once(helper, 'close').catch(() => undefined);
  }
}
