// Every command that touches the state directory runs in a Session: under the lock, after putting right whatever a
// killed command, a dead daemon or a replaced file has left.
import { UserError } from '../base/errors';
import { dropRemovedBatches } from './batches';
import { DaemonClient } from './daemon-client';
import { REGISTRY_FILE, StateDirectory } from './directory';
import { DamagedError, FORMAT_VERSION } from './files';
import { clearAway, collectGarbage } from './garbage';
import { warnOfOverwrites } from './overwrites';
import { PinnedLinks } from './pinned-links';
import { switchProgram } from './pins';
import { Request } from './protocol';
import {
  Installed,
  Part,
  Phase,
  Registry,
  emptyRegistry,
  isTraced,
  livePrograms,
  readRegistry,
  writeRegistry,
} from './registry';
import { progressOf, unitsOf } from './scripts';
import { isStale } from './staleness';

/** To `clear` the set, nothing is put right first, so that no fault can stand in the way. */
export type Purpose = 'use' | 'insert' | 'clear';

export class Session {
  readonly daemon: DaemonClient;
  registry: Registry = emptyRegistry();

  private constructor(
    readonly directory: StateDirectory,
    readonly notify: (message: string) => void,
  ) {
    this.daemon = new DaemonClient(directory);
  }

  static async run<T>(
    directory: StateDirectory,
    notify: Session['notify'],
    action: (session: Session) => Promise<T>,
    purpose: Purpose = 'use',
  ): Promise<T> {
    const session = new Session(directory, notify);
    let unlock;
    do {
      if (purpose === 'insert') directory.create(notify);
      unlock = directory.lock();
    } while (unlock === undefined && purpose === 'insert');
    if (unlock === undefined) return action(session);
    try {
      await session.recover(purpose);
      return await action(session);
    } finally {
      unlock();
    }
  }

  get live(): Installed[] {
    return livePrograms(this.registry);
  }

  private get hosts(): Installed[] {
    return this.live.filter(({ type }) => type === 'host');
  }

  private get isTimeUp(): boolean {
    return (this.registry.endsAt ?? Infinity) <= Date.now();
  }

  newId(): number {
    return this.registry.nextId++;
  }

  save(): void {
    writeRegistry(this.directory, this.registry);
  }

  /** Changes the programs' phases in one step. If that cannot be saved, none has changed. */
  commit(phases: ReadonlyMap<Installed, Phase>): void {
    const programs = this.registry.programs.map((program) => ({
      ...program,
      phase: phases.get(program) ?? program.phase,
    }));
    const forMs = [...phases].find(([, phase]) => phase === 'live')?.[0].parts.at(-1)?.recipe.forMs;
    const endsAt = forMs === undefined ? this.registry.endsAt : Date.now() + forMs;
    writeRegistry(this.directory, { ...this.registry, endsAt, programs });
    this.registry.endsAt = endsAt;
    for (const [program, phase] of phases) program.phase = phase;
  }

  /** Marks programs for `disposeOfOthers`. The whole set can go even if the disk is full. */
  dismiss(programs: readonly Installed[]): void {
    try {
      if (programs.length > 0) this.commit(new Map(programs.map((program) => [program, 'leaving'])));
    } catch (error) {
      if (!(error instanceof UserError) || programs.length < this.live.length) throw error;
      for (const program of programs) program.phase = 'leaving';
    }
  }

  ppdfOf(part: Pick<Part, 'id'>): string {
    return this.directory.ppdfOf(part);
  }

  /**
   * Brings the kernel in line with the registry: sets the timers of the live programs, takes out the others, delivers
   * their last records, and frees all that nothing names.
   */
  async disposeOfOthers(): Promise<void> {
    await this.setTimers();
    const going = this.registry.programs.filter((program) => program.phase !== 'live');
    for (const program of going) switchProgram(this.directory, program, false);
    const attachments = going.flatMap(({ parts }) => parts.flatMap((part) => part.attachments));
    await Promise.all(attachments.map((attachment) => new PinnedLinks(this.directory, attachment).remove()));
    const leaving = going.filter(({ phase }) => phase === 'leaving');
    // The daemon stops a program's tracer, and runs a script's end handlers, when it sees it leaving.
    if (leaving.some((program) => program.type === 'host' || isTraced(program))) await this.tell({ ask: 'sync' });
    if (leaving.length > 0) await this.tell({ ask: 'flush' });
    if (leaving.length > 0 && this.live.length === 0 && this.isTimeUp) {
      await (await import('./ending.js')).recordEnd(this, leaving);
    }
    this.registry.programs = this.live;
    if (this.live.length === 0) return this.tearDown();
    if (going.length > 0) {
      this.save();
      await this.tell({ ask: 'sync' });
    }
    await collectGarbage(this.directory, this.live);
  }

  /** As `disposeOfOthers`, with the scripts that have called `exit()` or failed. */
  async disposeOfStopped(): Promise<void> {
    const stopped = this.hosts.filter((host) => progressOf(this.directory, host).stopped);
    this.dismiss(stopped.flatMap((host) => unitsOf(host, this.live)));
    await this.disposeOfOthers();
  }

  /** Asks the daemon for something that the command can do without. */
  async tell(request: Request): Promise<void> {
    try {
      await this.daemon.ask(request);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.notify(`warning: ${error.message}`);
    }
  }

  /** The probes run on meanwhile. */
  async replaceDaemon(): Promise<void> {
    if (this.live.length === 0) return;
    await this.daemon.stop();
    await this.daemon.ask({ ask: 'sync' });
  }

  private async setTimers(): Promise<void> {
    const { endsAt } = this.registry;
    if (endsAt !== undefined && this.live.length > 0) (await import('./timers.js')).setTimers(this, endsAt);
  }

  private async recover(purpose: Purpose): Promise<void> {
    if (!this.directory.isMounted()) return this.recoverUnmounted();
    try {
      this.registry = readRegistry(this.directory);
    } catch (error) {
      if (purpose !== 'clear' || !(error instanceof DamagedError)) throw error;
      this.notify('warning: the list of programs is damaged, so records still on their way may be lost');
    }
    await warnOfOverwrites(this);
    if (purpose === 'clear') return;
    if (this.registry.version < FORMAT_VERSION) await this.upgrade();
    if (this.isTimeUp) this.dismiss(this.live);
    await this.disposeOfStopped();
    for (const program of this.live) {
      for (const part of program.parts) dropRemovedBatches(this.directory, part);
      if (program.script === undefined) switchProgram(this.directory, program, true);
    }
    // The probes of the process engine go with their daemon or tracer.
    const needsDaemon = this.live.some(isTraced) || this.hosts.some((host) => !progressOf(this.directory, host).begun);
    if (needsDaemon) await this.tell({ ask: 'sync' });
    if (this.live.some((program) => program.parts.some((part) => isStale(this.directory, program, part)))) {
      await (await import('./follow.js')).followFiles(this);
    }
  }

  private async recoverUnmounted(): Promise<void> {
    if (!this.directory.has(REGISTRY_FILE) && !this.directory.has('bpf')) return;
    if (await this.daemon.isRunning()) {
      throw new UserError(`the probes of ${this.directory.root} are in another mount namespace; run dprobes there`);
    }
    // The probes went with the mount, as at a reboot.
    await this.tearDown();
  }

  /** Its daemon is of the older dprobes too, and makes way for ours. */
  private async upgrade(): Promise<void> {
    await this.daemon.stop();
    this.registry.version = FORMAT_VERSION;
    this.save();
    if (this.live.length > 0) await this.tell({ ask: 'sync' });
  }

  private async tearDown(): Promise<void> {
    await this.daemon.stop();
    this.registry = emptyRegistry();
    await clearAway(this.directory);
  }
}
