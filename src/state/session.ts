// Every command that touches the state directory runs in a Session: under the lock, after putting right whatever a
// killed command, a dead daemon or a replaced file has left.
import fs from 'node:fs';
import { UserError } from '../base/errors';
import { DaemonClient } from './daemon-client';
import { StateDirectory } from './directory';
import { PinnedLinks } from './pinned-links';
import { Pin, switchProgram } from './pins';
import { Request } from './protocol';
import { Installed, Part, Phase, Registry, emptyRegistry, livePrograms, readRegistry, writeRegistry } from './registry';
import { progressOf, unitsOf } from './scripts';
import { isStale } from './staleness';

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
  ): Promise<T> {
    const session = new Session(directory, notify);
    if (!directory.exists()) return action(session);
    const unlock = directory.lock();
    try {
      await session.recover();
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
    writeRegistry(this.directory, { ...this.registry, programs });
    for (const [program, phase] of phases) program.phase = phase;
  }

  ppdfOf(part: Pick<Part, 'id'>): string {
    return this.directory.ppdfOf(part);
  }

  /** Takes out the programs that are not live, delivers their last records, and frees all that nothing names. */
  async disposeOfOthers(): Promise<void> {
    const going = this.registry.programs.filter((program) => program.phase !== 'live');
    for (const program of going) switchProgram(this.directory, program, false);
    const attachments = going.flatMap(({ parts }) => parts.flatMap((part) => part.attachments));
    await Promise.all(attachments.map((attachment) => new PinnedLinks(this.directory, attachment).remove()));
    // The daemon runs a script's end handlers when it sees it leaving.
    if (going.some(({ type, phase }) => type === 'host' && phase === 'leaving')) await this.tell({ ask: 'sync' });
    if (going.some((program) => program.phase === 'leaving')) await this.tell({ ask: 'flush' });
    this.registry.programs = this.live;
    if (this.live.length === 0) return this.tearDown();
    if (going.length > 0) {
      this.save();
      await this.tell({ ask: 'sync' });
    }
    await this.collectGarbage();
  }

  /** As `disposeOfOthers`, with the scripts that have called `exit()` or failed. */
  async disposeOfStopped(): Promise<void> {
    const stopped = this.hosts.filter((host) => progressOf(this.directory, host).stopped);
    const units = stopped.flatMap((host) => unitsOf(host, this.live));
    if (units.length > 0) this.commit(new Map(units.map((unit) => [unit, 'leaving'])));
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

  private async recover(): Promise<void> {
    if (this.directory.isMounted()) {
      this.registry = readRegistry(this.directory);
      await this.disposeOfStopped();
      for (const program of this.live) if (program.script === undefined) switchProgram(this.directory, program, true);
      if (this.hosts.some((host) => !progressOf(this.directory, host).begun)) await this.tell({ ask: 'sync' });
      if (this.live.some((program) => program.parts.some((part) => isStale(this.directory, program, part)))) {
        await (await import('./follow.js')).followFiles(this);
      }
    } else if (fs.existsSync(this.directory.registryFile)) {
      if (await this.daemon.isRunning()) {
        throw new UserError(`the probes of ${this.directory.root} are in another mount namespace; run dprobes there`);
      }
      // The probes went with the mount, as at a reboot.
      await this.tearDown();
    }
  }

  private async collectGarbage(): Promise<void> {
    const { directory } = this;
    const parts = this.live.flatMap((program) => program.parts);
    const folders = parts.flatMap((part) =>
      part.attachments.map((each) => new PinnedLinks(directory, each).folderName),
    );
    const wanted = new Set([
      ...this.live.map(Pin.locals),
      ...this.live.map(Pin.data),
      ...parts.map(Pin.status),
      ...folders,
    ]);
    for (const name of directory.isMounted() ? fs.readdirSync(directory.pinned()) : []) {
      if (wanted.has(name) || !/-\d+$/.test(name)) continue;
      await PinnedLinks.inFolder(directory, name)?.remove();
      fs.rmSync(directory.pinned(name), { force: true });
    }
    const ppdfs = new Set(parts.map((part) => this.ppdfOf(part)));
    for (const name of fs.existsSync(directory.file('parts')) ? fs.readdirSync(directory.file('parts')) : []) {
      if (!ppdfs.has(directory.file('parts', name))) fs.rmSync(directory.file('parts', name));
    }
  }

  /** Leaves only what users may still want: the daemon's log if it says anything, traces and cores. */
  private async tearDown(): Promise<void> {
    await this.daemon.stop();
    fs.rmSync(this.directory.registryFile, { force: true });
    await this.collectGarbage();
    this.directory.unmount();
    for (const name of ['parts', 'daemon.sock']) fs.rmSync(this.directory.file(name), { recursive: true, force: true });
    if (fs.statSync(this.directory.logFile, { throwIfNoEntry: false })?.size === 0) fs.rmSync(this.directory.logFile);
    this.registry = emptyRegistry();
  }
}
