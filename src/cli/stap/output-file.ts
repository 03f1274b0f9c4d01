// Where a script's output goes: standard output, or the file of `-o`, which may be rotated like any log.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { pathOfDescriptor } from '../../support/base/descriptors';
import { UserError, causeOf, errorCode } from '../../support/base/errors';
import { LogFile, deletionCheck } from '../../output/sinks/channels/log-file';
import { Report } from '../../output/sinks/sink';
import { pauseThread } from '../../support/system/processes';
import { writeAll } from '../output';

const { O_WRONLY, O_CREAT, O_TRUNC, O_APPEND } = fs.constants;
const RETRY_MS = 2;

export interface OutputFile {
  /** Blocks until all is written. Gives `lost` if the file has been deleted, and `closed` if the reader has gone. */
  write(bytes: Buffer): 'written' | 'lost' | 'closed';
  /** Goes on in the next file, if the output has files. */
  switchFile?(): void;
  close(): void;
}

/** The value of `-S`. */
export interface FileLimits {
  readonly bytes: number;
  readonly files: number;
}

function explaining<T>(file: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    throw new UserError(`cannot write ${file}: ${causeOf(error)}; give -o another file`);
  }
}

function descriptorOutput(fd: number): OutputFile {
  const isDeleted = deletionCheck(fd);
  return {
    write(bytes) {
      if (!writeAll(fd, bytes)) return 'closed';
      return isDeleted() ? 'lost' : 'written';
    },
    close: () => fd !== 1 && fs.closeSync(fd),
  };
}

function appendTo(log: LogFile, bytes: Buffer, warn: Report): 'written' {
  for (;;) {
    while (!log.isReady()) pauseThread(RETRY_MS);
    writeAll(log.fd, bytes);
    log.wrote(bytes.length, warn);
    let outcome;
    while ((outcome = log.outcome()) === 'unknown') pauseThread(RETRY_MS);
    if (outcome === 'kept') return 'written';
  }
}

function openFile(file: string, warn: Report): OutputFile {
  return explaining(file, () => {
    const fd = fs.openSync(file, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND);
    if (!fs.fstatSync(fd).isFile()) return descriptorOutput(fd);
    const log = new LogFile(fs.readlinkSync(pathOfDescriptor(fd)), fd);
    if (!log.isNamed) return descriptorOutput(fd);
    return { write: (bytes) => explaining(file, () => appendTo(log, bytes, warn)), close: () => log.close() };
  });
}

/** Fills in strftime's conversions, but not in the name of a folder that exists as it is written. */
export function withTime(pattern: string): string {
  const folder = fs.existsSync(path.dirname(pattern)) ? pattern.slice(0, pattern.lastIndexOf('/') + 1) : '';
  const rest = pattern.slice(folder.length);
  if (!rest.includes('%')) return pattern;
  return folder + explaining(pattern, () => execFileSync('date', [`+${rest}`], { encoding: 'utf8' })).slice(0, -1);
}

/** FILE.0, FILE.1 and so on. As in SystemTap, the first has no number unless there are limits. */
class NumberedFiles implements OutputFile {
  private readonly names: string[] = [];
  private count = 0;
  private size = 0;
  private file: OutputFile;

  constructor(
    private readonly pattern: string,
    private readonly warn: Report,
    private readonly limits?: FileLimits,
  ) {
    this.file = this.openNext();
  }

  /** Breaks at the end of a line, where the text has one that fits. */
  write(bytes: Buffer): ReturnType<OutputFile['write']> {
    const most = this.limits?.bytes ?? Infinity;
    let rest = bytes;
    while (this.size + rest.length > most) {
      const room = rest.subarray(0, most - this.size);
      const length = room.lastIndexOf('\n') + 1 || (this.size === 0 ? most : 0);
      if (length > 0) this.file.write(rest.subarray(0, length));
      rest = rest.subarray(length);
      this.switchFile();
    }
    this.size += rest.length;
    return this.file.write(rest);
  }

  switchFile(): void {
    const previous = this.file;
    this.file = this.openNext();
    this.size = 0;
    previous.close();
    for (const name of this.names.splice(0, this.names.length - (this.limits?.files ?? Infinity)))
      explaining(name, () => fs.rmSync(name, { force: true }));
  }

  close(): void {
    this.file.close();
  }

  private openNext(): OutputFile {
    const number = this.count++;
    const name = withTime(this.pattern) + (number > 0 || this.limits ? `.${number}` : '');
    if (this.limits) this.names.push(name);
    return openFile(name, this.warn);
  }
}

export function openOutput(file: string | undefined, warn: Report, limits?: FileLimits): OutputFile {
  if (file === undefined) return descriptorOutput(1);
  const stats = explaining(file, () => fs.statSync(file, { throwIfNoEntry: false }));
  const isDevice = file.startsWith('/dev/std') || (stats && !stats.isFile());
  return isDevice ? openFile(file, warn) : new NumberedFiles(file, warn, limits);
}
