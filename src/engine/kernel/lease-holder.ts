// Takes the probes out when a file lease breaks, before the writer may go on. A separate process (native/lease) does
// that, since this one may be stopped, blocked or dead when a writer comes.
import { ChildProcess, spawn } from 'node:child_process';
import { LeasedFile } from '../../support/system/lease';
import { builtFile, helperEnvironment, keepDescriptorsFromChildren } from '../../support/system/native';
import { SharedLinks } from './link-store';
import { releaseTimeoutMs } from './pins';

export class LeaseHolder {
  /** Resolves when the process is ready. From then on, writers are served even while we are stopped. */
  readonly started: Promise<unknown>;
  private readonly ended: Promise<unknown>;
  private readonly child?: ChildProcess;
  private isOver = false;

  /**
   * `onWriter` is called at most once. It must make sure that the probes are out, and then close the files: without
   * `links`, or if the process has failed, the writer is still waiting.
   */
  constructor(
    files: readonly LeasedFile[],
    links: SharedLinks | undefined,
    private readonly onWriter: (file: LeasedFile) => void,
  ) {
    const leased = files.filter(({ isLeased }) => isLeased);
    const child = links && leased.length > 0 ? startProcess(leased, links) : undefined;
    this.child = child;
    let output = '';
    child?.stdout?.on('data', (data) => (output += data));
    this.ended = child ? new Promise((resolve) => child.on('error', resolve).on('close', resolve)) : Promise.resolve();
    this.started = Promise.race([this.ended, new Promise((resolve) => child?.stdout?.once('data', resolve))]);
    void this.ended.then(() => {
      if (output.trim() !== '') this.reportWriter(leased[Number(output)]);
      else if (!this.isOver) for (const file of leased) file.onWriter(() => this.reportWriter(file));
    });
  }

  /** Call it before closing the files. The process may be closing a link, which SIGKILL would leave half done. */
  async stop(): Promise<void> {
    this.isOver = true;
    this.child?.kill('SIGTERM');
    this.child?.kill('SIGCONT');
    await this.ended;
  }

  private reportWriter(file: LeasedFile): void {
    if (this.isOver) return;
    this.isOver = true;
    this.onWriter(file);
  }
}

/** The process has a session of its own, so that it is not stopped with our process group. */
function startProcess(
  files: readonly LeasedFile[],
  { folder = '', queue, programs, count }: SharedLinks,
): ChildProcess {
  keepDescriptorsFromChildren();
  return spawn(builtFile('dprobes-lease'), [folder, files.length, releaseTimeoutMs(count), ...programs].map(String), {
    cwd: '/',
    env: helperEnvironment(),
    detached: true,
    stdio: [queue ?? 'ignore', 'pipe', 'ignore', ...files.map(({ fd }) => fd)],
  });
}
