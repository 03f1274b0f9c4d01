// Has the set removed when its time is up.
import { StateDirectory } from '../state/directory';
import { Registry, readRegistry } from '../state/registry';
import { startWorker } from './refresher';

/** Timers stand still while the machine sleeps, and do not follow a clock that is set. */
const LONGEST_WAIT_MS = 60_000;
const RETRY_MS = 2000;

export class Deadline {
  private endsAt?: number;
  private mayChange = false;
  private timer?: NodeJS.Timeout;
  private isWorking = false;

  constructor(private readonly directory: StateDirectory) {}

  update({ endsAt, programs }: Registry): void {
    this.endsAt = endsAt;
    const arriving = programs.filter(({ phase }) => phase === 'arriving');
    this.mayChange = arriving.some(({ parts }) => parts.some(({ recipe }) => recipe.forMs !== undefined));
    this.check();
  }

  /** Call it when the registry has changed: the command that sets the time may be killed before it tells the daemon. */
  reread(): void {
    if (this.mayChange) this.update(readRegistry(this.directory));
  }

  private check(): void {
    clearTimeout(this.timer);
    if (this.endsAt === undefined || this.isWorking) return;
    const left = this.endsAt - Date.now();
    if (left > 0) this.timer = setTimeout(() => this.check(), Math.min(left, LONGEST_WAIT_MS));
    else this.startRemoval();
  }

  /** A worker that succeeds stops the daemon, so its exit is seen here only if it has failed. */
  private startRemoval(): void {
    this.isWorking = true;
    const retry = (): void => {
      this.isWorking = false;
      this.timer = setTimeout(() => this.check(), RETRY_MS);
    };
    startWorker(this.directory).on('exit', retry).on('error', retry);
  }
}
