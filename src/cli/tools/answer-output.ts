// Writes answers in the format of `--format`, to standard output or the file of `-o`.
import fs from 'node:fs';
import path from 'node:path';
import tty from 'node:tty';
import { UsageError, UserError, causeOf } from '../../support/base/errors';
import { Answer, TimedEvent } from '../../output/answer/answer';
import { FORMATS, Format, FormatName } from '../../output/answer/formats/format';
import { writeAll } from '../output';

const BY_EXTENSION: Readonly<Partial<Record<string, string>>> = {
  '.json': 'json',
  '.folded': 'folded',
  '.html': 'html',
  '.pprof': 'pprof',
};
/** Small pieces are gathered up to this size before they are written. */
const BATCH_BYTES = 1 << 16;

function formatOfFile(file = ''): FormatName {
  const name = BY_EXTENSION[path.extname(file).toLowerCase()];
  return name !== undefined && name in FORMATS ? (name as FormatName) : 'text';
}

/** For appending, or 1 for standard output. `binary` names output that must not go to a terminal. */
export function openOutfile(file: string | undefined, binary?: string): number {
  if (file === undefined || file === '-') {
    if (binary && tty.isatty(1)) throw new UsageError(`${binary} is not text; add -o FILE`);
    return 1;
  }
  try {
    return fs.openSync(file, 'a');
  } catch (error) {
    throw new UserError(`cannot write ${file}: ${causeOf(error)}; give -o another file`);
  }
}

export class AnswerOutput {
  /** False once the reader has gone. */
  isOpen = true;
  private hasWritten = false;
  private batch: Buffer[] = [];
  private batchBytes = 0;

  /** An existing file keeps its content until there is something to write. */
  static async open(file: string | undefined, name: string = formatOfFile(file)): Promise<AnswerOutput> {
    if (name === 'trace') throw new UsageError('only "dprobes calls" writes --format trace');
    const format = await FORMATS[name as FormatName]();
    return new AnswerOutput(openOutfile(file, name === 'pprof' ? 'a pprof profile' : undefined), format, name);
  }

  private constructor(
    private readonly fd: number,
    private readonly format: Format,
    readonly formatName: string,
  ) {}

  /** Whether one answer can follow another. In any other format there is room for only one. */
  get takesSeveral(): boolean {
    return this.formatName === 'text' || this.formatName === 'json';
  }

  get isOwnFile(): boolean {
    return this.fd !== 1 && fs.fstatSync(this.fd).isFile();
  }

  /** False if the format has no place for a single event. The line waits for `flush`. */
  showEvent(event: TimedEvent): boolean {
    const line = this.format.liveLine?.(event);
    if (line !== undefined) this.add(line);
    return line !== undefined;
  }

  append(answer: Answer): void {
    for (const piece of this.format.render(answer)) if (this.isOpen) this.add(piece);
    this.flush();
    if (!this.hasWritten) this.empty();
  }

  replace(answer: Answer): void {
    this.hasWritten = false;
    this.append(answer);
  }

  flush(): void {
    if (this.batchBytes === 0) return;
    const bytes = Buffer.concat(this.batch);
    [this.batch, this.batchBytes] = [[], 0];
    if (!this.hasWritten) this.empty();
    this.isOpen &&= writeAll(this.fd, bytes);
  }

  close(): void {
    if (this.fd !== 1) fs.closeSync(this.fd);
  }

  private empty(): void {
    if (this.isOwnFile) fs.ftruncateSync(this.fd);
    this.hasWritten = true;
  }

  private add(piece: string | Uint8Array): void {
    const bytes = Buffer.from(piece);
    this.batch.push(bytes);
    this.batchBytes += bytes.length;
    if (this.batchBytes >= BATCH_BYTES) this.flush();
  }
}
