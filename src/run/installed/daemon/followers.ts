// The `--follow` commands that are listening. A slow one misses records, and is told how many.
import { Socket } from 'node:net';
import { HEADER_SIZE, LogRecord } from '../../../output/record/record';
import { FollowEvent, Request } from '../state/protocol';
import { Installed } from '../state/registry';

const MAX_BACKLOG = 16 << 20;

interface Follower {
  readonly request: Request & { ask: 'follow' };
  skipped: number;
}

function pack(records: readonly LogRecord[]): FollowEvent {
  const origins = [...new Set(records.map(({ origin }) => origin))];
  const indexes = new Map(origins.map((origin, index) => [origin, index]));
  const bytes = records.map(({ buffer, offset, length }) => buffer.subarray(offset, offset + HEADER_SIZE + length));
  return {
    origins,
    originOf: records.map(({ origin }) => indexes.get(origin) ?? 0),
    bytes: Buffer.concat(bytes).toString('base64'),
  };
}

function send(socket: Socket, event: FollowEvent): void {
  socket.write(`${JSON.stringify(event)}\n`);
}

export class Followers {
  private readonly followers = new Map<Socket, Follower>();
  /** By load id. A module's name changes when a link on its path leads to a new file; its path does not. */
  private paths = new Map<number, string>();

  get areListening(): boolean {
    return this.followers.size > 0;
  }

  update(programs: readonly Installed[]): void {
    this.paths = new Map(programs.flatMap(({ script, path, parts }) => parts.map(({ id }) => [id, script ?? path])));
  }

  add(socket: Socket, request: Follower['request']): void {
    const follower = { request, skipped: 0 };
    this.followers.set(socket, follower);
    socket.on('close', () => this.followers.delete(socket));
    socket.on('drain', () => this.reportSkipped(socket, follower));
  }

  observe(records: readonly LogRecord[]): void {
    for (const [socket, follower] of this.followers) {
      const { modules } = follower.request;
      const isNamed = ({ origin, load }: LogRecord): boolean | undefined =>
        modules?.some((name) => name === origin.module || name === this.paths.get(load));
      const wanted = modules ? records.filter(isNamed) : records;
      if (socket.writableLength > MAX_BACKLOG) follower.skipped += wanted.length;
      else if (wanted.length > 0) send(socket, pack(wanted));
    }
  }

  /** Resolves when all have been sent their last records. */
  async end(): Promise<void> {
    const ending = [...this.followers].map(([socket, follower]) => {
      this.reportSkipped(socket, follower);
      return new Promise((resolve) => socket.on('close', resolve).end(() => resolve(undefined)));
    });
    await Promise.all(ending);
  }

  private reportSkipped(socket: Socket, follower: Follower): void {
    if (follower.skipped > 0) send(socket, { skipped: follower.skipped });
    follower.skipped = 0;
  }
}
