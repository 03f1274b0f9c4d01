// Writes what a script prints as SystemTap does: its output unchanged, to standard output or the file of `-o` (which
// may be rotated like any log), and warnings and errors to standard error.
import fs from 'node:fs';
import { pathOfDescriptor } from '../../support/base/descriptors';
import { UserError, causeOf, errorCode } from '../../support/base/errors';
import { BoundProgram } from '../../model/program/binding';
import { outputOf } from '../../output/record/items';
import { Records } from '../../output/record/lent';
import { LogFile, deletionCheck } from '../../output/sinks/channels/log-file';
import { Report, Settle, Sink } from '../../output/sinks/sink';
import { pauseThread } from '../../support/system/processes';
import { printsPlaceholders } from '../../run/script/globals';
import { writeAll } from '../output';

const { O_WRONLY, O_CREAT, O_TRUNC, O_APPEND } = fs.constants;
const RETRY_MS = 2;

export interface OutputFile {
  /** Blocks until all is written. Gives `lost` if the file has been deleted, and `closed` if the reader has gone. */
  write(bytes: Buffer): 'written' | 'lost' | 'closed';
  close(): void;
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

export function openOutput(file: string | undefined, warn: Report): OutputFile {
  if (file === undefined) return descriptorOutput(1);
  return explaining(file, () => {
    const fd = fs.openSync(file, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND);
    if (!fs.fstatSync(fd).isFile()) return descriptorOutput(fd);
    const log = new LogFile(fs.readlinkSync(pathOfDescriptor(fd)), fd);
    if (!log.isNamed) return descriptorOutput(fd);
    return { write: (bytes) => explaining(file, () => appendTo(log, bytes, warn)), close: () => log.close() };
  });
}

export function tell(label: 'WARNING' | 'ERROR', message: string | Buffer): void {
  const bytes = Buffer.concat([Buffer.from(`${label}: `), Buffer.from(message)]);
  writeAll(2, bytes.at(-1) === 0x0a ? bytes : Buffer.concat([bytes, Buffer.from('\n')]));
}

/** The symbolizer takes long to load, so only a script that asks for symbols or backtraces gets it. */
export async function outputReaderFor(script: BoundProgram, symbolFile?: string): Promise<typeof outputOf> {
  const wantsNames = [script, ...(script.units ?? [])].some(
    (unit) => unit.program.code.some(({ op }) => op === 'LogBacktrace') || printsPlaceholders(unit),
  );
  if (!wantsNames) return outputOf;
  const { nameFrom, namedOutputOf } = await import('../../output/backtrace/script-output.js');
  nameFrom(symbolFile);
  const probed = (script.units ?? []).map(({ binding }) => ({ path: binding.name, buildId: binding.buildId }));
  return (data, wordBits) => namedOutputOf(data, wordBits, probed);
}

/** Blocks on a slow reader; meanwhile new records wait in the ring. */
export class Printer implements Sink {
  /** Why the output could not be written, unless the reader has merely gone. */
  failure?: UserError;
  private isOpen = true;
  private isDeleted = false;

  constructor(
    private readonly output: OutputFile,
    private readonly warn: (message: Buffer) => void,
    private readonly settle: Settle,
    private readonly onClosed: () => void,
    private readonly read: typeof outputOf,
  ) {}

  write(given: Records): void {
    const records = [...given];
    const pending: Buffer[] = [];
    for (const { stream, bytes } of records.flatMap(({ data, origin }) => this.read(data, origin.wordBits))) {
      if (stream === 'output') pending.push(bytes);
      else this.put(Buffer.concat(pending.splice(0)));
      if (stream === 'warning') this.warn(bytes);
      if (stream === 'error') tell('ERROR', bytes);
    }
    this.put(Buffer.concat(pending));
    // Output that a reader such as `head` has declined does not count as lost.
    for (const record of records) this.settle(record, this.failure === undefined && !this.isDeleted, 1);
  }

  writeLine(text: string): void {
    this.put(Buffer.from(`${text}\n`));
  }

  async flush(): Promise<void> {}

  async close(): Promise<void> {}

  receivers(): number[] {
    return [];
  }

  private put(bytes: Buffer): void {
    if (!this.isOpen || bytes.length === 0) return;
    try {
      const result = this.output.write(bytes);
      this.isOpen = result !== 'closed';
      this.isDeleted = result === 'lost';
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.failure = error;
      this.isOpen = false;
    }
    if (!this.isOpen) this.onClosed();
  }
}
