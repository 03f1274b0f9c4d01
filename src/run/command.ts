// The command of a run. It can have its process id before a script begins, and starts when the probes are live.
import { ChildProcess, spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { UserError, tolerating } from '../base/errors';
import { CommandError, statusOf } from '../engine/command';
import { inheritedStdio } from '../engine/descriptors';
import { Started, TargetCommand } from '../engine/engine';
import { startHelper } from '../process-engine/helper';
import { syscall } from '../system/native';

const O_CLOEXEC = 0o2000000;

export class Command implements TargetCommand {
  readonly stdio: readonly (number | 'ignore')[];
  pid?: number;
  wasKilled = false;
  private gate?: Int32Array;
  private abandon?: () => void;

  /** Make it before opening any file for long. */
  constructor(readonly words: readonly string[]) {
    const inherited = inheritedStdio();
    this.gate = new Int32Array(2);
    syscall('pipe2', this.gate, O_CLOEXEC);
    this.stdio = [...inherited, this.gate[0]];
  }

  get isAbandoned(): boolean {
    return this.gate === undefined;
  }

  /** Searches as `execvp` does. */
  findProgram(): string {
    const [name] = this.words;
    const folders = name.includes('/') ? [''] : (process.env.PATH ?? '/bin:/usr/bin').split(':');
    const files = folders.map((folder) => path.resolve(folder, name));
    const isFile = (file: string): unknown =>
      tolerating(['ENOENT', 'ENOTDIR', 'EACCES'], () => fs.statSync(file).isFile());
    const found = files.filter(isFile);
    const runnable = found.find((file) => tolerating(['EACCES'], () => (fs.accessSync(file, fs.constants.X_OK), true)));
    if (runnable !== undefined) return runnable;
    const error = Object.assign(new Error('permission denied'), found.length === 0 && { code: 'ENOENT' });
    throw new CommandError(name, error);
  }

  /** Makes its process, which waits at the gate until `release`. */
  hold(): Started {
    const child = startHelper(['hold', this.stdio.length - 1, ...this.words], [...this.stdio]);
    const started = this.follow(child);
    if (child.pid === undefined) throw new UserError(`cannot start a process for ${this.words[0]}`);
    return started;
  }

  release(): void {
    if (this.gate) fs.writeSync(this.gate[1], '\n');
  }

  /** Starts it with no gate, for a run that has not needed its process id. */
  async spawn(): Promise<Started> {
    const [file, ...args] = this.words;
    try {
      const child = spawn(file, args, { stdio: this.stdio.slice(0, -1) });
      const started = this.follow(child);
      if (child.pid === undefined) await started.ended;
      return started;
    } catch (error) {
      throw new CommandError(file, error);
    }
  }

  /** If it was not released, it never starts; if it was, it goes on without us. */
  close(): void {
    this.gate?.forEach((fd) => fs.closeSync(fd));
    this.gate = undefined;
    this.abandon?.();
  }

  private follow(child: ChildProcess): Started {
    const { status, abandon } = statusOf(child);
    const ended = status.then((value) => {
      this.wasKilled = value !== child.exitCode;
      return value;
    });
    ended.catch(() => undefined);
    [this.pid, this.abandon] = [child.pid, abandon];
    return { pid: child.pid ?? 0, ended };
  }
}
