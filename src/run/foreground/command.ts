// The command of a run. Its process is created early, so that a script's begin handlers know the process id, and waits
// on a pipe, the gate, until the probes are live.
import { ChildProcess } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { bytesOfString, joinTerminated } from '../../support/base/byte-strings';
import { UserError, tolerating } from '../../support/base/errors';
import { CommandError, statusOf } from '../../engine/command';
import { inheritedStdio } from '../../engine/descriptors';
import { Started, TargetCommand } from '../../engine/engine';
import { startLauncherAs } from '../../engine/helper';
import { inheritance, inheritedEnvironment } from '../../support/system/inheritance';
import { createPipe } from '../../support/system/native';

const NO_LIMIT = 2n ** 64n - 1n;

/** `GateHeader` in native/launcher/gate.h, and what follows it. */
function gateMessage(words: readonly string[], stdio: TargetCommand['stdio']): Buffer {
  const { ignoredSignals = 0n, blockedSignals = 0n, descriptorLimit = NO_LIMIT } = inheritance() ?? {};
  const text = joinTerminated([...words, ...inheritedEnvironment()]);
  const closed = [0, 1, 2].reduce((bits, fd) => (stdio[fd] === 'ignore' ? bits | (1 << fd) : bits), 0);
  const header = [text.length, words.length, ignoredSignals, blockedSignals, descriptorLimit, closed];
  return Buffer.concat([Buffer.from(BigUint64Array.from(header, BigInt).buffer), text]);
}

export class Command implements TargetCommand {
  readonly stdio: readonly (number | 'ignore')[];
  pid?: number;
  wasKilled = false;
  isAbandoned = false;
  /** The ends of the gate that are still open here: read, then write. */
  private readonly gate: number[];
  private abandon?: () => void;

  /** Construct it before opening any long-lived file, which the command might inherit. */
  constructor(
    readonly words: readonly string[],
    { printsToStderr = false } = {},
  ) {
    const inherited = inheritedStdio();
    if (printsToStderr) inherited[1] = inherited[2];
    this.gate = createPipe();
    this.stdio = [...inherited, this.gate[0]];
  }

  /** Searches as `execvp` does. */
  findProgram(): string {
    const [name] = this.words;
    const searchPath = inheritedEnvironment().find((entry) => entry.startsWith('PATH=')) ?? 'PATH=/bin:/usr/bin';
    const folders = name.includes('/') ? [''] : searchPath.slice('PATH='.length).split(':');
    const isFile = (file: string): unknown =>
      tolerating(['ENOENT', 'ENOTDIR', 'EACCES', 'ELOOP', 'ENAMETOOLONG'], () =>
        fs.statSync(bytesOfString(file)).isFile(),
      );
    const isRunnable = (file: string): unknown =>
      tolerating(['EACCES'], () => (fs.accessSync(bytesOfString(file), fs.constants.X_OK), true));
    const found = folders.map((folder) => (folder ? `${folder}/${name}` : name)).filter(isFile);
    const runnable = found.find(isRunnable);
    if (runnable !== undefined) return path.resolve(runnable);
    const isMissing = found.length === 0 && !(name.includes('/') && fs.existsSync(bytesOfString(name)));
    const error = Object.assign(new Error('permission denied'), isMissing && { code: 'ENOENT' });
    throw new CommandError(name, error);
  }

  /** Creates the process, which waits at the gate until `release`. */
  hold(): Started {
    this.findProgram();
    const child = startLauncherAs(['dprobes-gate', this.stdio.length - 1], this.stdio);
    const started = this.follow(child);
    if (child.pid === undefined) throw new UserError(`cannot start a process for ${this.words[0]}`);
    return started;
  }

  release(): void {
    if (this.gate.length < 2) return;
    // Close our read end first, or writing a long message to a process that has died would block for ever.
    const [readEnd] = this.gate.splice(0, 1);
    fs.closeSync(readEnd);
    tolerating(['EPIPE'], () => fs.writeFileSync(this.gate[0], gateMessage(this.words, this.stdio)));
  }

  /** A command that was not released never starts; one that was goes on without us. */
  close(): void {
    this.gate.splice(0).forEach((fd) => fs.closeSync(fd));
    this.isAbandoned = true;
    this.abandon?.();
  }

  private follow(child: ChildProcess): Started {
    const { status, abandon } = statusOf(child);
    const ended = status.then((value) => {
      this.wasKilled = value !== child.exitCode;
      return value;
    });
    ended.catch(() => undefined);
    this.pid = child.pid;
    this.abandon = abandon;
    return { pid: child.pid ?? 0, ended };
  }
}
