// Writes what a script prints as SystemTap does: its output unchanged, and warnings and errors to standard error.
import { UserError } from '../../support/base/errors';
import { BoundProgram } from '../../model/program/binding';
import { outputOf } from '../../output/record/items';
import { Records } from '../../output/record/lent';
import { Settle, Sink } from '../../output/sinks/sink';
import { printsPlaceholders } from '../../run/script/globals';
import { requested } from '../../run/script/requests';
import { writeAll } from '../output';
import { OutputFile } from './output-file';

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
    for (const output of records.flatMap(({ data, origin }) => this.read(data, origin.wordBits))) {
      const { stream, bytes } = output;
      if (stream === 'output') pending.push(bytes);
      else this.put(Buffer.concat(pending.splice(0)));
      if (stream === 'warning') this.warn(bytes);
      if (stream === 'error') tell('ERROR', bytes);
      if (stream === 'request' && requested('switch_file', output)) this.switchFile();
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

  readonly switchFile = (): void => this.whileOpen(() => this.output.switchFile?.());

  private put(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.whileOpen(() => {
      const result = this.output.write(bytes);
      this.isOpen = result !== 'closed';
      this.isDeleted = result === 'lost';
    });
  }

  private whileOpen(action: () => void): void {
    if (!this.isOpen) return;
    try {
      action();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.failure = error;
      this.isOpen = false;
    }
    if (!this.isOpen) this.onClosed();
  }
}
