// Our side of a foreground run's tracer: starts it, handles its messages, and passes the records to the sink.
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { UserError, causeOf } from '../../support/base/errors';
import { CommandError } from '../command';
import { OpenRequest, ScopedTarget } from '../engine';
import { startHelper } from '../helper';
import { cannotTrace } from '../rights';
import { processOf } from '../../support/system/processes';
import { Drain } from './drain';
import { Message, errorOf, failureOf, noticeOf, onMessages, slowPathOf } from './messages';
import { Results } from './results';
import { Session } from './session';

type Stdio = readonly (number | 'ignore')[];

const OWN_STDIO = [0, 1, 2];

export class Tracer {
  /** The target's id, once a command waits at its gate or a process has its probes. Undefined if the run ends first. */
  readonly ready: Promise<number | undefined>;
  /** Resolves when no probe is left and the sink has every record. Rejects with a UserError if the tracer failed. */
  readonly ended: Promise<void>;
  private readonly drain: Drain;
  private hasEnded = false;
  private failure?: UserError;
  private onReady?: (pid: number) => void;
  private stopHelper?: () => void;

  constructor(
    private readonly request: OpenRequest,
    private readonly target: ScopedTarget,
    private readonly session: Session,
    private readonly results: Results,
    private readonly moduleFds: readonly number[],
  ) {
    this.drain = new Drain(session, (unit, place) => request.origins[unit][place], request.sink);
    if (request.options.waitsForRing) this.drain.onRingFull = request.options.onRingFull;
    this.ended = this.run();
    this.ready = new Promise((resolve, reject) => {
      this.onReady = resolve;
      this.ended.then(() => resolve(undefined), reject);
    });
  }

  catchUp(): void {
    if (!this.hasEnded) this.drain.catchUp();
  }

  /** Asks the tracer to take the probes out. It still waits for the exit status of a command that is not abandoned. */
  stop(): void {
    this.stopHelper?.();
  }

  private async run(): Promise<void> {
    const { target } = this;
    try {
      const closed =
        'command' in target
          ? this.start('run-held', [], target.command.stdio)
          : this.start(target.children ? 'attach-tree' : 'attach', [processOf(target.pid)], OWN_STDIO);
      this.drain.start();
      await closed;
      // Both the tracer and its watchdog were killed.
      if (!this.session.isClean) await this.start('recover', [], OWN_STDIO);
      await this.drain.finish();
    } finally {
      this.hasEnded = true;
      this.drain.stop();
    }
    if (this.failure) throw this.failure;
  }

  /** Resolves when both the tracer and its watchdog have closed the socket. */
  private start(mode: string, args: readonly (string | number)[], stdio: Stdio): Promise<unknown> {
    const { target, request, session, moduleFds } = this;
    const { fd, shared } = session;
    const child = startHelper(
      [mode, stdio.length, ...args],
      [...stdio, fd, 'pipe', shared.fd, request.area?.fd ?? shared.fd, ...moduleFds],
    );
    const socket = (child.stdio as readonly unknown[])[stdio.length + 1] as Readable;
    onMessages(socket, (message) => this.receive(message));
    const stop = (): void => {
      child.kill('SIGTERM');
      // Closing the socket tells the tracer not to wait for the command's status.
      if ('command' in target && target.command.isAbandoned) socket.destroy();
    };
    // A recovery is taking the probes out already.
    this.stopHelper = mode === 'recover' ? undefined : stop;
    return once(child, 'close').catch((error: unknown) => {
      throw new UserError(`cannot start the tracer: ${causeOf(error)}`);
    });
  }

  private receive(message: Message): void {
    const { target } = this;
    const { plans, notify, onSlowPath } = this.request;
    const { what, first, second } = message;
    if (what === 'started') {
      this.onReady?.(first);
    } else if (what === 'live' && 'pid' in target) {
      this.sayIfNotLoaded();
      this.onReady?.(target.pid);
    } else if (what === 'cannot-run' && 'command' in target) {
      this.failure = new CommandError(target.command.words[0], errorOf(first));
    } else if (what === 'cannot-trace') {
      this.failure = cannotTrace(second, 'command' in target ? 'command' : 'pid');
    } else if (what === 'failed') {
      this.failure = new UserError(failureOf(first));
    } else if (what === 'refused' || what === 'too-fast') {
      const { status, cause } = this.results.ofPlace(first, second);
      notify(`${plans[first].places[second].location} is ${status}: ${cause}`);
    } else {
      const slowPath = slowPathOf(message);
      if (slowPath) onSlowPath(slowPath);
      const notice = noticeOf(message);
      if (notice) notify(notice);
    }
  }

  private sayIfNotLoaded(): void {
    const { plans, note } = this.request;
    for (const [unit, { module, places }] of plans.entries()) {
      const statuses = places.map((_, place) => this.results.ofPlace(unit, place).status);
      if (statuses.includes('ACTIVE') || !statuses.includes('COMPILED')) continue;
      note(`the process has not loaded ${module.name}; the probes wait until it loads it`);
    }
  }
}
