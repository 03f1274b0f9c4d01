// Runs the commands of system() in the background, as the user who runs the script.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { UserError, errorCode, tolerating } from '../../support/base/errors';
import { inheritedEnvironment } from '../../support/system/inheritance';
import { createPipe, keepDescriptorsFromChildren, syscall } from '../../support/system/native';

/** More wait their turn, so that a busy probe cannot fill the machine with processes. */
const AT_ONCE = 64;
const QUEUE_BYTES = 1 << 20;
const [F_SETFL, F_SETPIPE_SZ] = [4, 1031];

/** The outer shell keeps a command's status from xargs, which stops at 255 or at a signal. */
const SERVER = `command -v xargs >/dev/null || exit; xargs -0 -r -n 1 -P ${AT_ONCE} sh -c 'sh -c "$1"; :' sh <&3 3<&- &`;

export class ShellQueue {
  private fd?: number;

  /**
   * Construct it before any engine opens. The commands' parent is then no descendant of ours, so a scoped run does not
   * take them for its target's and probe them.
   */
  constructor(output?: number) {
    const [readEnd, writeEnd] = createPipe();
    keepDescriptorsFromChildren();
    const env = Object.fromEntries(inheritedEnvironment().map((entry) => entry.split(/=(.*)/s, 2)));
    const { status } = spawnSync('/bin/sh', ['-c', SERVER], {
      env,
      stdio: ['ignore', output ?? 1, output ?? 2, readEnd],
    });
    fs.closeSync(readEnd);
    this.fd = writeEnd;
    if (status !== 0) {
      this.close();
      throw new UserError('system() needs /bin/sh, and xargs on the PATH; install findutils');
    }
    syscall('fcntl', writeEnd, F_SETFL, fs.constants.O_NONBLOCK);
    tolerating(['EPERM'], () => syscall('fcntl', writeEnd, F_SETPIPE_SZ, QUEUE_BYTES));
  }

  /** A string is no longer than PIPE_BUF, so it is written whole or not at all. */
  run(command: Buffer): void {
    if (this.fd === undefined) throw new UserError('the script has ended');
    try {
      fs.writeSync(this.fd, Buffer.concat([command, Buffer.alloc(1)]));
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') throw error;
      throw new UserError(`too many commands wait behind the ${AT_ONCE} that run`);
    }
  }

  /** The commands that run or wait go on. */
  close(): void {
    if (this.fd !== undefined) fs.closeSync(this.fd);
    this.fd = undefined;
  }
}
