// Writes what a script prints as SystemTap does: its output as it is, and warnings and errors on standard error.
import { UserError } from '../../base/errors';
import { BoundProgram } from '../../program/binding';
import { outputOf } from '../../record/items';
import { Records } from '../../record/lent';
import { Settle, Sink } from '../../sinks/sink';
import { writeAll } from '../output';
import { OutputFile } from './output-file';

export function tell(label: 'WARNING' | 'ERROR', message: string | Buffer): void {
  const bytes = Buffer.concat([Buffer.from(`${label}: `), Buffer.from(message)]);
  writeAll(2, bytes.at(-1) === 0x0a ? bytes : Buffer.concat([bytes, Buffer.from('\n')]));
}

/** Names take long to load, so only a script that asks for symbols or backtraces gets them. */
export async function outputReaderFor(script: BoundProgram): Promise<typeof outputOf> {
  const wantsNames = [script, ...(script.units ?? [])].some(
    ({ program: { code, data } }) =>
      code.some(({ op }) => op === 'LogBacktrace') || data?.texts.some((text) => /^<(sym|mod)\w+ %p/.test(text)),
  );
  if (!wantsNames) return outputOf;
  const { namedOutputOf } = await import('../../backtrace/script-output.js');
  const probed = (script.units ?? []).map(({ binding }) => ({ path: binding.name, buildId: binding.buildId }));
  return (data, wordBits) => namedOutputOf(data, wordBits, probed);
}

/** It waits for a slow reader, while the ring holds what comes meanwhile. */
export class Printer implements Sink {
  /** Why the output could not be written, unless it is that the reader has gone. */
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
    // What a reader such as `head` did not want is not lost.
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
      [this.failure, this.isOpen] = [error, false];
    }
    if (!this.isOpen) this.onClosed();
  }
}
