// The command of a script's run. It has its process id before the script begins, and starts after.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { UserError, tolerating } from '../base/errors';
import { CommandError } from '../engine/command';
import { inheritedStdio } from '../engine/descriptors';
import { startHelper } from '../process-engine/helper';
import { syscall } from '../system/native';

const O_CLOEXEC = 0o2000000;

/** The process of a command. */
export interface Started {
  readonly pid: number;
  /** With the status that a shell would give. */
  readonly ended: Promise<number>;
}

/** The file that `execvp` would run. */
function findProgram(name: string): string {
  const folders = name.includes('/') ? [''] : (process.env.PATH ?? '/bin:/usr/bin').split(':');
  const files = folders.map((folder) => path.resolve(folder, name));
  const found = files.filter((file) => tolerating(['ENOENT', 'ENOTDIR', 'EACCES'], () => fs.statSync(file).isFile()));
  const runnable = found.find((file) => tolerating(['EACCES'], () => (fs.accessSync(file, fs.constants.X_OK), true)));
  if (runnable !== undefined) return runnable;
  throw new CommandError(name, Object.assign(new Error('permission denied'), found.length === 0 && { code: 'ENOENT' }));
}

/** The file that a process runs, if there is one and we may know. */
export function programOf(pid: number | undefined): string | undefined {
  return pid === undefined ? undefined : tolerating(['ENOENT', 'EACCES'], () => fs.readlinkSync(`/proc/${pid}/exe`));
}

export class HeldCommand {
  readonly file: string;
  /** Its descriptors, and last the gate that it waits at. */
  readonly stdio: readonly (number | 'ignore')[];
  private gate?: Int32Array;
  private child?: Started & { abandon(): void };

  /** Make it before opening any file for long. */
  constructor(readonly words: readonly string[]) {
    this.file = findProgram(words[0]);
    const inherited = inheritedStdio();
    this.gate = new Int32Array(2);
    syscall('pipe2', this.gate, O_CLOEXEC);
    this.stdio = [...inherited, this.gate[0]];
  }

  /** Makes its process, once, unless a tracer is to. */
  spawn(): Started {
    if (this.child) return this.child;
    const child = startHelper(['hold', this.stdio.length - 1, ...this.words], [...this.stdio]);
    const ended = new Promise<number>((resolve) => {
      child.on('exit', (code, signal) => resolve(signal ? 128 + os.constants.signals[signal] : Number(code)));
    });
    child.on('error', () => undefined);
    if (child.pid === undefined) throw new UserError(`cannot start a process for ${this.words[0]}`);
    this.child = { pid: child.pid, ended, abandon: () => child.unref() };
    return this.child;
  }

  release(): void {
    if (this.gate) fs.writeSync(this.gate[1], '\n');
  }

  /** If it was not released, it never starts; if it was, it goes on without us. */
  close(): void {
    this.gate?.forEach((fd) => fs.closeSync(fd));
    this.gate = undefined;
    this.child?.abandon();
  }
}
