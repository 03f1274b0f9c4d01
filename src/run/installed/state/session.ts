// A command's view of one set: the registry, and the connection to the daemon. lifecycle.ts opens it under the lock.
import { UserError } from '../../../support/base/errors';
import { DaemonClient } from './daemon-client';
import { StateDirectory } from './directory';
import { Request } from './protocol';
import { Installed, Part, Phase, Registry, emptyRegistry, livePrograms, writeRegistry } from './registry';

export class Session {
  readonly daemon: DaemonClient;
  registry: Registry = emptyRegistry();

  constructor(
    readonly directory: StateDirectory,
    readonly notify: (message: string) => void,
  ) {
    this.daemon = new DaemonClient(directory);
  }

  get live(): Installed[] {
    return livePrograms(this.registry);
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

  /** For a request that the command can do without: a failure is only a warning. */
  async tell(request: Request): Promise<void> {
    try {
      await this.daemon.ask(request);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.notify(`warning: ${error.message}`);
    }
  }
}
