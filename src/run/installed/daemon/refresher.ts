// Notices that a module has appeared or been replaced, and has a short-lived process apply the probes to it. That keeps
// symbol tables out of the daemon's memory, and the daemon from ever waiting for the lock.
import { ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { isBeingWritten } from '../../../engine/kernel/probed-file';
import { StateDirectory } from '../state/directory';
import { Installed } from '../state/registry';
import { followedFiles, isStale } from '../state/staleness';
import { PathWatch } from './path-watch';

const SETTLE_MS = 10;
/** Nothing tells us when the last writer has closed a file. */
const WRITER_POLL_MS = 50;
const AFTER_FAILURE_MS = 5000;

export function startWorker(directory: StateDirectory): ChildProcess {
  const args = [path.join(__dirname, 'refresh.js'), ...directory.asArguments];
  return spawn(process.execPath, args, { argv0: 'dprobes', stdio: ['ignore', 'ignore', 'inherit'] });
}

function pathsOf(program: Installed): string[] {
  return program.parts.flatMap((part) => followedFiles(program, part).map((file) => file.path));
}

export class Refresher {
  private readonly watch = new PathWatch(() => this.checkSoon());
  private programs: readonly Installed[] = [];
  private timer?: NodeJS.Timeout;
  private worker?: ChildProcess;

  constructor(private readonly directory: StateDirectory) {}

  update(programs: readonly Installed[]): void {
    this.programs = programs.filter(({ type, phase }) => type === 'user' && phase !== 'leaving');
    this.checkSoon();
  }

  checkSoon(delay = SETTLE_MS): void {
    this.timer ??= setTimeout(() => this.check(), delay);
  }

  /**
   * The command that stops the daemon holds the lock, so a worker is still waiting for it, and can be killed safely.
   * The exception is a worker that is itself that command.
   */
  async stop(askerPid?: number): Promise<void> {
    this.programs = [];
    if (this.worker?.pid !== askerPid && this.worker?.kill('SIGKILL')) await once(this.worker, 'exit');
  }

  private check(): void {
    this.timer = undefined;
    this.watch.watch(this.programs.flatMap(pathsOf));
    if (this.worker) return;
    const stale = this.programs.filter((program) =>
      program.parts.some((part) => isStale(this.directory, program, part)),
    );
    if (stale.length === 0) return;
    if (stale.every((program) => pathsOf(program).some(isBeingWritten))) return this.checkSoon(WRITER_POLL_MS);

    const finished = (status: unknown): void => {
      this.worker = undefined;
      this.checkSoon(status === 0 ? WRITER_POLL_MS : AFTER_FAILURE_MS);
    };
    this.worker = startWorker(this.directory);
    this.worker.on('exit', finished).on('error', finished);
  }
}
