import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { Socket, connect } from 'node:net';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { UserError, errorCode, tolerating } from '../../../support/base/errors';
import { DAEMON_FLAGS } from '../../../support/base/node-flags';
import { keepDescriptorsFromChildren } from '../../../support/system/native';
import { onProcessEnd } from '../../../support/system/processes';
import { LOG_FILE, StateDirectory } from './directory';
import { FollowEvent, Reply, Request, Tracing } from './protocol';

const DAEMON = path.join(__dirname, '../daemon/main.js');
/** A daemon at work sends an empty line every second, so one that is silent for this long is stopped. */
const SILENCE_MS = 20_000;

/** Sends the request, and yields each message of the answer until either side hangs up. */
async function* converse<Message>(socket: Socket, request: Request): AsyncGenerator<Message> {
  socket.write(`${JSON.stringify(request)}\n`);
  const lines = createInterface({ input: socket });
  socket.on('close', () => lines.close());
  try {
    for await (const line of lines) if (line !== '') yield JSON.parse(line) as Message;
  } catch (error) {
    // A daemon that dies resets the connection, or leaves half a line.
    if (errorCode(error) === undefined && !(error instanceof SyntaxError)) throw error;
  } finally {
    socket.destroy();
  }
}

/** A command's connection to the daemon. Only the lock's holder starts or stops a daemon, so there are never two. */
export class DaemonClient {
  /** From the latest reply. */
  tracing?: Tracing;
  private silent = false;

  constructor(private readonly directory: StateDirectory) {}

  async isRunning(): Promise<boolean> {
    const socket = await this.connect();
    socket?.destroy();
    return socket !== undefined;
  }

  /** Starts the daemon if need be, and once more if it dies before it answers. */
  async ask(request: Request): Promise<Reply> {
    const patience = request.ask === 'flush' && request.patienceMs ? 6 * request.patienceMs : SILENCE_MS;
    for (let attempt = 0; attempt < 2 && !this.silent; attempt++) {
      const socket = (await this.connect()) ?? (await this.start());
      for await (const reply of socket ? converse<Reply>(this.withTimeout(socket, patience), request) : []) {
        this.tracing = reply.tracing;
        return reply;
      }
    }
    const trouble = this.silent ? 'does not answer' : 'does not start';
    throw new UserError(`the daemon that delivers records ${trouble}; see ${this.directory.file(LOG_FILE)}`);
  }

  /** The reply, then the events until the daemon ends. */
  async *follow(request: Request & { ask: 'follow' }): AsyncGenerator<Reply | FollowEvent> {
    const socket = await this.connect();
    if (socket) yield* converse(socket, request);
  }

  async stop(): Promise<void> {
    const socket = this.silent ? undefined : await this.connect();
    if (socket === undefined) return;
    const replies = converse<Reply>(this.withTimeout(socket, SILENCE_MS), { ask: 'stop', pid: process.pid });
    for await (const { pid } of replies) {
      // The daemon exits only after we hang up, so its pid cannot have been reused yet.
      return new Promise((resolve) => {
        if (!tolerating(['ESRCH'], () => onProcessEnd(pid, resolve))) resolve();
        socket.destroy();
      });
    }
  }

  private withTimeout(socket: Socket, milliseconds: number): Socket {
    return socket.setTimeout(milliseconds, () => {
      this.silent = true;
      socket.destroy();
    });
  }

  private async connect(): Promise<Socket | undefined> {
    const socket = connect(this.directory.socket);
    return once(socket, 'connect').then(
      () => socket.on('error', () => undefined),
      () => undefined,
    );
  }

  private async start(): Promise<Socket | undefined> {
    // Otherwise the daemon would inherit a lock or pipe of our caller's, and hold it for ever.
    keepDescriptorsFromChildren();
    const log = fs.openSync(this.directory.inside(LOG_FILE), 'a', 0o600);
    const daemon = spawn(process.execPath, [...DAEMON_FLAGS, DAEMON, ...this.directory.asArguments], {
      argv0: 'dprobes',
      cwd: '/',
      // Node would spend longer on these certificates than on all the rest of its start.
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined },
      detached: true,
      stdio: ['ignore', 'pipe', log],
    });
    fs.closeSync(log);
    // The daemon writes a line when it is listening.
    await new Promise((resolve) => daemon.on('error', resolve).stdout?.once('data', resolve).once('close', resolve));
    daemon.stdout?.destroy();
    daemon.unref();
    return this.connect();
  }
}
