// The tracer of an inserted program, from the daemon's side: native/tracer/serving.cc. Each user whose processes it
// traces has a board, a session and a data area, so that no memory is shared between users.
import { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { Duplex } from 'node:stream';
import { UserError, causeOf } from '../base/errors';
import { DataArea } from '../engine/data-area';
import { RunOptions } from '../engine/engine';
import { Plan } from '../plan/plan';
import { OriginOf } from '../record/record';
import { Board } from './board';
import { compilePrograms } from './compiled';
import { Drain, DrainSink } from './drain';
import { startHelper } from '../engine/helper';
import { Message, onMessages } from './messages';
import { Session } from './session';
import { lockPatches } from '../engine/site-locks';
import { Surveyed, mayWriteRing, openModule, patchesOf, survey } from './survey';
import { tracerImage } from './tracer-image';

/** `kMostUsers` in native/tracer/serving.cc. */
export const MOST_USERS = 64;
/** It leaves a ring of 16 MiB, as the kernel engine has. */
const BOARD_ROOM = 24 << 20;
/** Between two looks at rings that only faults and the tracer write to, so that a daemon that only counts stays idle. */
const LONG_REST_MS = 100;
/** A thread that sleeps in the kernel, as on a dead mount, cannot be stopped until it wakes. */
const SETTLING_PATIENCE_MS = 15_000;

/** What is the same for every user, and for every tracer that runs these plans. */
export class ServedPlans {
  readonly modules: readonly Surveyed[];
  readonly moduleFds: number[] = [];
  /** No process has it. It shows how the others are laid out. */
  readonly model: Board;
  readonly image: Buffer;
  readonly fillsRing: boolean;

  constructor(
    readonly plans: readonly Plan[],
    options: RunOptions,
    area: DataArea | undefined,
  ) {
    this.modules = survey(plans, options);
    this.fillsRing = this.modules.some((module) => mayWriteRing(module, plans));
    this.model = this.newBoard();
    try {
      for (const module of this.modules) this.moduleFds.push(openModule(module));
      const programs = compilePrograms({ plans, options, area }, this.modules, this.model);
      this.image = tracerImage(programs, this.modules, this.model, options, false);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  newBoard(): Board {
    return new Board(this.plans, this.fillsRing, BOARD_ROOM);
  }

  close(): void {
    this.model.close();
    for (const fd of this.moduleFds.splice(0)) fs.closeSync(fd);
  }
}

export interface UserSession {
  readonly session: Session;
  readonly area?: DataArea;
  readonly drain: Drain;
}

export interface ServedSetting {
  /** Of the folder in which the tracer leaves the boards. Its lock is held until the tracer and its keeper end. */
  readonly folderFd: number;
  /** Where `exit 3` writes. */
  readonly coreFolder?: string;
  readonly originOf: OriginOf;
  /** Before any process has the board. The area stays the caller's. */
  welcome(user: number, board: Board): { readonly area?: DataArea; readonly sink: DrainSink };
  hear(message: Message): void;
  notify(message: string): void;
}

export class ServedTracer {
  readonly users = new Map<number, UserSession>();
  /** When its probes are out, and the sinks have all of its records. */
  readonly ended: Promise<void>;
  /** As `TracerPid` shows it. */
  pid?: number;
  hasEnded = false;
  private readonly keeper: ChildProcess;
  private readonly socket: Duplex;
  private readonly marks = new Map<number, () => void>();
  private lastMark = 0;

  constructor(
    private readonly served: ServedPlans,
    private readonly setting: ServedSetting,
  ) {
    const { modules, moduleFds } = served;
    modules.forEach((module, index) => lockPatches(moduleFds[index], patchesOf(module)));
    const stdio = ['ignore', 'ignore', 2, 'pipe', setting.folderFd, ...moduleFds] as const;
    this.keeper = startHelper(['serve'], stdio, setting.coreFolder);
    this.socket = this.keeper.stdio[3] as Duplex;
    this.socket.on('error', () => undefined);
    onMessages(this.socket, (message) => this.receive(message));
    this.ended = this.awaitEnd();
  }

  /** It says `held` once the process is seized, or cannot be. */
  attach(pid: number): void {
    this.order('attach', pid);
  }

  detach(pid: number): void {
    this.order('detach', pid);
  }

  /** For a change of user that has passed no hook. */
  checkUsers(): void {
    this.order('users');
  }

  flushRecorders(): void {
    this.order('flush');
  }

  /** After places were marked as retired on the boards. */
  takeOutRetired(): void {
    this.order('retire');
  }

  /** When it has taken the orders so far, or has ended. */
  ping(): Promise<void> {
    return this.awaitAnswer('ping');
  }

  /** When the processes that it was given have their probes, too. */
  settle(): Promise<void> {
    return this.awaitAnswer('mark');
  }

  /** False if some record is still being written. */
  catchUp(): boolean {
    return [...this.users.values()].map(({ drain }) => drain.catchUp()).every(Boolean);
  }

  stop(): void {
    this.keeper.kill('SIGTERM');
  }

  /** After `ended`. */
  close(): void {
    for (const { session } of this.users.values()) {
      session.close();
      session.board.close();
    }
    this.users.clear();
  }

  private awaitAnswer(order: 'ping' | 'mark'): Promise<void> {
    if (this.hasEnded) return this.ended;
    const number = ++this.lastMark;
    this.order(order, number);
    return new Promise((resolve) => {
      const answer = (): void => {
        clearTimeout(timer);
        this.marks.delete(number);
        resolve();
      };
      const timer = setTimeout(answer, SETTLING_PATIENCE_MS);
      this.marks.set(number, answer);
    });
  }

  private order(...words: (string | number)[]): void {
    if (this.socket.writable) this.socket.write(`${words.join(' ')}\n`);
  }

  private receive(message: Message): void {
    const { what, first } = message;
    if (what === 'serving') this.pid = first;
    else if (what === 'user') this.offerSession(first);
    else if (what === 'done') this.marks.get(first)?.();
    else this.setting.hear(message);
  }

  private offerSession(user: number): void {
    try {
      const { session, area } = this.users.get(user) ?? this.openSession(user);
      this.order('session', user, session.fd, session.board.fd, area?.fd ?? session.board.fd);
    } catch (error) {
      this.order('session', user, -1, -1, -1);
      this.setting.notify(`no memory can be made for the probes of user ${user}: ${causeOf(error)}`);
    }
  }

  private openSession(user: number): UserSession {
    if (this.users.size === MOST_USERS) throw new UserError(`${MOST_USERS} users have it already`);
    const { plans, image, fillsRing } = this.served;
    const board = this.served.newBoard();
    try {
      const { area, sink } = this.setting.welcome(user, board);
      const session = new Session(plans, board, image, { isOneOfSeveral: true });
      const drain = new Drain(session, this.setting.originOf, sink, fillsRing ? undefined : LONG_REST_MS);
      const opened = { session, area, drain };
      this.users.set(user, opened);
      opened.drain.start();
      return opened;
    } catch (error) {
      board.close();
      throw error;
    }
  }

  private async awaitEnd(): Promise<void> {
    await once(this.keeper, 'close').catch((error: unknown) =>
      this.setting.notify(`cannot start the tracer: ${causeOf(error)}`),
    );
    this.hasEnded = true;
    for (const answer of this.marks.values()) answer();
    for (const { session, area, drain } of this.users.values()) {
      // Both the tracer and its keeper were killed.
      if (!session.isClean && session.usedRosterEntries > 0) await this.recover(session, area);
      area?.reclaimLocks();
      await drain.finish();
    }
  }

  private async recover({ fd, board }: Session, area?: DataArea): Promise<void> {
    const files = [fd, 'pipe', board.fd, area?.fd ?? board.fd, ...this.served.moduleFds] as const;
    const helper = startHelper(['recover', 3], ['ignore', 'ignore', 2, ...files]);
    (helper.stdio[4] as Duplex | null)?.resume();
    await once(helper, 'close').catch(() => undefined);
  }
}
