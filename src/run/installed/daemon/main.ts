// The daemon of one state directory. Commands start it on demand; without it, handlers still run and count.
import '../../../support/base/quick-start';
import fs from 'node:fs';
import net from 'node:net';
import readline from 'node:readline';
import { setTimeout as pause } from 'node:timers/promises';
import { tolerating } from '../../../support/base/errors';
import { OWN_PROCESS_NAME } from '../../../engine/kernel/ebpf/layout';
import { REGISTRY_FILE, StateDirectory } from '../state/directory';
import { Reply, Request } from '../state/protocol';
import { readRegistry } from '../state/registry';
import { nameThreads } from '../../../support/system/processes';
import { leaveUnit } from './cgroup';
import { Deadline } from './deadline';
import { Deliveries } from './deliveries';
import { FileLeases } from './file-leases';
import { Followers } from './followers';
import { PathWatch } from './path-watch';
import { Refresher } from './refresher';

const HEARTBEAT_MS = 1000;
const FOLLOWER_PATIENCE_MS = 2000;

class Daemon {
  private readonly followers = new Followers();
  private readonly deliveries: Deliveries;
  private readonly refresher: Refresher;
  private readonly leases: FileLeases;
  private readonly deadline: Deadline;
  private stopping?: Promise<void>;

  constructor(private readonly directory: StateDirectory) {
    this.deliveries = new Deliveries(directory, this.followers);
    this.refresher = new Refresher(directory);
    this.leases = new FileLeases(directory, () => this.refresher.checkSoon());
    this.deadline = new Deadline(directory);
  }

  async start(): Promise<void> {
    await this.sync();
    const leave = (): void => void this.stop().then(() => process.exit());
    process.on('SIGTERM', leave).on('SIGINT', leave);
    const { directory } = this;
    const onRegistryChange = (): void => (directory.has(REGISTRY_FILE) ? this.deadline.reread() : leave());
    new PathWatch(onRegistryChange).watchEntry(directory.inside(), REGISTRY_FILE);
    fs.rmSync(directory.socket, { force: true });
    net
      .createServer((client) => this.accept(client))
      .listen(directory.socket, () => {
        fs.chmodSync(directory.socket, 0o600);
        // The command that started us may be dead by now.
        tolerating(['EPIPE'], () => fs.writeSync(1, 'listening\n'));
      });
  }

  private accept(client: net.Socket): void {
    const lines = readline.createInterface({ input: client }).on('error', () => client.destroy());
    lines.once('line', (line) => {
      const heartbeat = setInterval(() => client.write('\n'), HEARTBEAT_MS);
      void this.serve(JSON.parse(line), client).then((errors) => {
        clearInterval(heartbeat);
        const tracing = this.deliveries.tracing?.report ?? {};
        const reply: Reply = { pid: process.pid, readsShards: true, errors: errors ?? {}, tracing };
        client.write(`${JSON.stringify(reply)}\n`);
      });
    });
  }

  private async serve(request: Request, client: net.Socket): Promise<Reply['errors'] | undefined> {
    if (request.ask === 'stop') {
      const hungUp = new Promise((resolve) => client.on('close', resolve));
      await this.stop(request.pid);
      void hungUp.then(() => process.exit());
    } else if (this.stopping) {
      // We are about to exit, and the command then starts another daemon.
      await new Promise(() => undefined);
    } else if (request.ask === 'sync') {
      return this.sync();
    } else if (request.ask === 'flush') {
      await Promise.race([this.deliveries.flush(), ...(request.patienceMs ? [pause(request.patienceMs)] : [])]);
    } else if (request.ask === 'snapshot') {
      await this.deliveries.tracing?.flushRecorders(request.parts);
      await this.deliveries.scripts.reportInterim(request.scripts ?? []);
    } else if (request.ask === 'reset') {
      this.deliveries.tracing?.reset(request);
    } else if (request.ask === 'say') {
      for (const line of request.lines) this.deliveries.say(request.part, line);
    } else {
      this.followers.add(client, request);
    }
    return undefined;
  }

  private async sync(): Promise<Reply['errors']> {
    const registry = readRegistry(this.directory);
    const { programs } = registry;
    this.deadline.update(registry);
    this.refresher.update(programs);
    this.followers.update(programs);
    const [errors] = await Promise.all([this.deliveries.update(programs), this.leases.update(programs)]);
    return errors;
  }

  private stop(askerPid?: number): Promise<void> {
    return (this.stopping ??= (async () => {
      await Promise.all([this.refresher.stop(askerPid), this.deliveries.close()]);
      await Promise.race([this.followers.end(), pause(FOLLOWER_PATIENCE_MS)]);
    })());
  }
}

nameThreads(OWN_PROCESS_NAME);
leaveUnit();
void new Daemon(StateDirectory.fromArguments()).start();
