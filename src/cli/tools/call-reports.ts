// Collects a run of `calls`. The entries and returns always go to a trace file, so that memory does not grow with their
// number: the user's own, or a nameless one from which the other formats are made.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { UserError, causeOf } from '../../support/base/errors';
import type { Compiled } from '../../lang/stap/compile';
import { Answer, Losses } from '../../output/answer/answer';
import { Packer } from '../../output/answer/calls/packing';
import { blockHeader, blocksIn, readerOf, traceEnd, traceStart } from '../../output/answer/calls/trace-file';
import { OpenCall, callTree } from '../../output/answer/calls/tree';
import { AnswerReader } from '../../output/answer/lines';
import { Settle, Sink } from '../../output/sinks/sink';
import { notify, writeAll } from '../output';
import { AnswerOutput, openOutfile } from './answer-output';
import { CallSink, Crossings, crossingsOf } from './call-sink';
import type { ToolLine } from './options';
import type { Collector } from './tool';

const WAITED = 'the command had to wait while its records were written, and the times of some calls include that';
const MISPAIRED = 'where records were lost, a call may have the wrong depth, or the time of two calls';

/** What becomes of the packed calls. */
interface Destination {
  /** False once the reader has gone. */
  readonly isOpen: boolean;
  add(block: Buffer): void;
  endInterval(): void;
  finish(losses: Losses, caveats: readonly string[]): void;
  close(): void;
}

class TraceFile implements Destination {
  isOpen = true;
  private hasStarted = false;

  constructor(
    private readonly fd: number,
    private readonly title: string,
  ) {}

  add(block: Buffer): void {
    this.put(blockHeader(block));
    this.put(block);
  }

  endInterval(): void {
    this.put(Buffer.alloc(0));
  }

  finish(losses: Losses, caveats: readonly string[]): void {
    this.put(traceEnd(losses, caveats));
  }

  close(): void {
    if (this.fd !== 1) fs.closeSync(this.fd);
  }

  /** An existing file keeps its content until there is something to write. */
  private put(bytes: Buffer): void {
    if (!this.hasStarted && this.fd !== 1 && fs.fstatSync(this.fd).isFile()) fs.ftruncateSync(this.fd);
    this.isOpen &&= writeAll(this.fd, this.hasStarted ? bytes : Buffer.concat([traceStart(this.title), bytes]));
    this.hasStarted = true;
  }
}

function inTemporaryFolder<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw new UserError(`cannot keep the calls in ${os.tmpdir()}: ${causeOf(error)}; set TMPDIR, or use -o FILE.trace`);
  }
}

function openNameless(): number {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-'));
  try {
    return fs.openSync(path.join(folder, 'calls'), 'ax+', 0o600);
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
}

class Formatted implements Destination {
  private readonly spool = inTemporaryFolder(openNameless);
  private open: readonly OpenCall[] = [];

  constructor(
    private readonly output: AnswerOutput,
    private readonly blank: Answer,
  ) {}

  get isOpen(): boolean {
    return this.output.isOpen;
  }

  add(block: Buffer): void {
    for (const bytes of [blockHeader(block), block]) inTemporaryFolder(() => fs.appendFileSync(this.spool, bytes));
  }

  endInterval(): void {
    const { output } = this;
    if (!output.takesSeveral && !output.isOwnFile) return;
    const { open, ...tree } = callTree(blocksIn(readerOf(this.spool)), this.open, true);
    this.show({ ...this.blank, ...tree });
    if (!output.takesSeveral) return;
    for (const caveat of tree.caveats) notify(`warning: ${caveat}`);
    this.open = open;
    fs.ftruncateSync(this.spool);
  }

  finish(losses: Losses, caveats: readonly string[]): void {
    const { rows, events, caveats: own } = callTree(blocksIn(readerOf(this.spool)), this.open);
    this.show({ ...this.blank, rows, events, losses, caveats: [...own, ...caveats] });
    for (const caveat of own) notify(`warning: ${caveat}`);
  }

  close(): void {
    fs.closeSync(this.spool);
    this.output.close();
  }

  private show(answer: Answer): void {
    if (this.output.takesSeveral) this.output.append(answer);
    else this.output.replace(answer);
  }
}

class CallReports implements Collector {
  readonly options: Collector['options'] = {
    fields: ['PID', 'SSESP', 'TSC'],
    shortRecords: true,
    onRingFull: () => (this.hasWaited = true),
  };
  private readonly packer = new Packer((block) => this.add(block));
  private readonly reader = new AnswerReader({ packer: this.packer, onAnswer: (answer) => this.take(answer) });
  private readonly scriptCaveats: string[] = [];
  private sink?: CallSink;
  private stop?: () => void;
  private isEnding = false;
  private hasWaited = false;

  constructor(
    private readonly destination: Destination,
    private readonly crossings: Crossings,
  ) {}

  sinkBefore(printer: Sink, settle: Settle, stop: () => void): Sink {
    this.stop = stop;
    return (this.sink = new CallSink(this.packer, this.crossings, { printer, settle, stop }));
  }

  write(bytes: Buffer): 'written' | 'closed' {
    this.reader.write(bytes);
    return this.destination.isOpen ? 'written' : 'closed';
  }

  expectEnd(): void {
    this.isEnding = true;
  }

  finish(losses: Losses, caveats: readonly string[]): void {
    if (this.sink?.failure) throw this.sink.failure;
    this.packer.flush();
    const own = [...(this.hasWaited ? [WAITED] : []), ...(losses.dropped > 0 ? [MISPAIRED] : [])];
    this.destination.finish(losses, [...this.scriptCaveats, ...caveats, ...own]);
    for (const caveat of own) notify(`warning: ${caveat}`);
  }

  close(): void {
    this.destination.close();
  }

  private add(block: Buffer): void {
    this.destination.add(block);
    if (!this.destination.isOpen) this.stop?.();
  }

  private take({ caveats }: Answer): void {
    this.scriptCaveats.push(...caveats);
    for (const caveat of caveats) notify(`warning: ${caveat}`);
    if (this.isEnding) return;
    this.packer.flush();
    this.destination.endInterval();
  }
}

export async function openCallReports(line: ToolLine, blank: Answer, compiled: Compiled): Promise<Collector> {
  const { '--outfile': file, '--format': format } = line.options;
  const isTrace = format === undefined ? /\.trace$/i.test(file ?? '') : format === 'trace';
  const destination = isTrace
    ? new TraceFile(openOutfile(file, 'a trace'), blank.title)
    : new Formatted(await AnswerOutput.open(file, format), blank);
  return new CallReports(destination, crossingsOf(compiled));
}
