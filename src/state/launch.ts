// Starts the daemon, so that it outlives whatever ran the command.
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { DAEMON_FLAGS } from '../base/node-flags';
import { syscall } from '../system/native';
import { LOG_FILE, StateDirectory } from './directory';

const DAEMON = path.join(__dirname, '../daemon/main.js');
const LAST_DESCRIPTOR = 2 ** 31 - 1;
const CLOSE_RANGE_CLOEXEC = 4;
const SYSTEMD_IS_RUNNING = '/run/systemd/system';
/** With no default dependencies it can start early in a boot, and delivers records until late in a shutdown. */
const OWN_SCOPE = [
  '--scope',
  '--quiet',
  '--collect',
  '--description=dprobes daemon',
  '--property=DefaultDependencies=no',
];

/** Says whether the daemon has come to listen. */
async function run(directory: StateDirectory, file: string, args: string[], argv0: string): Promise<boolean> {
  const log = fs.openSync(directory.inside(LOG_FILE), 'a', 0o600);
  const daemon = spawn(file, args, {
    argv0,
    cwd: '/',
    // Node would spend longer on these certificates than on all the rest of its start.
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined },
    detached: true,
    stdio: ['ignore', 'pipe', log],
  });
  fs.closeSync(log);
  // It writes a line when it is listening.
  const isListening = await new Promise<boolean>((resolve) => {
    const fail = (): void => resolve(false);
    daemon.on('error', fail);
    daemon.stdout?.once('data', () => resolve(true)).once('close', fail);
  });
  daemon.stdout?.destroy();
  daemon.unref();
  return isListening;
}

export async function launchDaemon(directory: StateDirectory): Promise<void> {
  // Node leaves high descriptors open across exec, and the daemon would hold a caller's lock or pipe for ever.
  syscall('close_range', 3, LAST_DESCRIPTOR, CLOSE_RANGE_CLOEXEC);
  const args = [...DAEMON_FLAGS, DAEMON, ...directory.asArguments];
  const inScope = [...OWN_SCOPE, '--', process.execPath, ...args];
  // systemd kills all that is left of a unit or a login when that ends. Some of its releases expand a `$` in a command.
  const needsScope = fs.existsSync(SYSTEMD_IS_RUNNING) && !inScope.some((word) => word.includes('$'));
  if (needsScope && (await run(directory, 'systemd-run', inScope, 'systemd-run'))) return;
  await run(directory, process.execPath, args, 'dprobes');
}
