// Reads one source of `dprobes report`: a bundle, an answer, a trace, or a log with its rotated parts.
import fs from 'node:fs';
import { UserError } from '../../../support/base/errors';
import { RecordValues } from '../../record/build';
import { printedText } from '../../record/printed';
import { Symbolizer } from '../../backtrace/symbolizer';
import { nameOfInput, readInputWith } from '../../bundle/input';
import { Manifest } from '../../bundle/manifest';
import { BundleSummary } from '../../bundle/summary';
import { Answer } from '../answer';
import { ReadAt, TRACE_START_BYTES, isCallTrace, readCallTrace, readerOf } from '../calls/trace-file';
import { counted } from '../formats/figures';
import { sumAnswers, sumLosses } from '../sum';
import { Counters, checkedCounters, lossesOf, refusalsOf } from './counters';
import { answerOfJson } from './json-answer';
import { Piece, readPieces } from './pieces';
import { ProbeRecords } from './probe-records';
import { Reading, ToolOutput } from './tool-output';

export interface Source extends Reading {
  readonly name: string;
  /** The times of its events are the time of day, in microseconds. */
  readonly hasWallTimes: boolean;
}

export interface SourceOptions {
  readonly symbolizer: Symbolizer;
  /** The format has a place for the single records of probes that are no tool's. */
  readonly wantsEvents: boolean;
}

/** A trace in a plain file is read as it is needed, so the file stays open. */
function openTrace(file: string): ReadAt | undefined {
  try {
    if (file === '-' || !fs.statSync(file).isFile()) return undefined;
    const fd = fs.openSync(file, 'r');
    if (isCallTrace(readerOf(fd)(0, TRACE_START_BYTES))) return readerOf(fd);
    fs.closeSync(fd);
  } catch {
    // The other readers meet the same error, and explain it.
  }
  return undefined;
}

class SourceReader {
  private readonly output: ToolOutput;
  private readonly records: ProbeRecords;
  private answers: Answer[] = [];
  private readonly summaries: Counters[] = [];
  private manifest?: Manifest;
  private readonly skipped = { first: '', count: 0 };
  private silentRecords = 0;
  private hasContent = false;

  constructor(
    private readonly name: string,
    private readonly options: SourceOptions,
  ) {
    this.output = new ToolOutput(options.symbolizer);
    this.records = new ProbeRecords(options.symbolizer, options.wantsEvents);
  }

  async read(file: string): Promise<void> {
    const trace = openTrace(file);
    if (trace) return this.addAnswer(readCallTrace(trace, nameOfInput(file)));
    for await (const found of readInputWith(file, readPieces)) {
      this.hasContent = true;
      try {
        if ('manifest' in found) this.addManifest(found.manifest);
        else for (const piece of found) this.add(piece);
      } catch (error) {
        throw error instanceof UserError ? new UserError(`cannot read ${nameOfInput(file)}: ${error.message}`) : error;
      }
    }
  }

  finish(): Source | undefined {
    if (!this.hasContent && this.answers.length === 0) return undefined;
    const { name, manifest, records, skipped } = this;
    const counters = manifest ? [manifest.counters] : this.summaries;
    if (manifest) records.unsummarized = 0;
    const { answer, fitting } = this.reading(counters);
    const isCounted = counters.length > 0 && records.unsummarized === 0;
    const caveats = [
      ...answer.caveats,
      ...counters.flatMap(refusalsOf),
      ...(skipped.count > 0 ? [skipped.first + (skipped.count > 1 ? `, and ${skipped.count - 1} more` : '')] : []),
      ...(manifest ? this.gapsIn(manifest) : []),
    ];
    const losses = answer.losses ?? (isCounted ? sumLosses(counters.map(lossesOf)) : undefined);
    const hasWallTimes = records.hasWallTimes && !this.output.hasLines;
    return { name, answer: { ...answer, losses, caveats }, fitting, hasWallTimes };
  }

  private reading(counters: readonly Counters[]): Reading {
    const { name, answers, output, records, silentRecords, skipped } = this;
    if (answers.length > 0 && (output.hasLines || records.count > 0))
      throw new UserError(`${name} has both an answer and a log; give them as separate files`);
    if (answers.length > 0) return { answer: sumAnswers(answers) };
    if (output.hasLines) {
      const { answer, fitting } = output.finish();
      const others = silentRecords > 0 ? [`${counted(silentRecords, 'record')} of other probes left out`] : [];
      return { answer: { ...answer, caveats: [...answer.caveats, ...others] }, fitting };
    }
    if (records.count + counters.length > 0) return { answer: records.finish(counters) };
    const remedy = "report reads logs, bundles, and a tool's lines, JSON or trace";
    throw new UserError(`${name} has no whole record or answer; ${skipped.first || remedy}`);
  }

  private gapsIn(manifest: Manifest): string[] {
    const shortfall = new BundleSummary(manifest, this.options.symbolizer).shortfall(this.records.count);
    const absent = manifest.logs.flatMap(({ source, missing }) =>
      missing ? `it lacks the log ${source}: ${missing}` : [],
    );
    return shortfall === undefined ? absent : [...absent, shortfall];
  }

  private addManifest(manifest: Manifest): void {
    checkedCounters(manifest.counters);
    this.manifest = manifest;
    const files = manifest.modules.map(({ name, buildId }) => ({
      path: Buffer.from(name).toString('latin1'),
      buildId,
    }));
    this.options.symbolizer.introduce(files);
  }

  private add(piece: Piece): void {
    if ('record' in piece) this.addRecord(piece.record);
    else if ('line' in piece) this.output.read(piece.line);
    else if ('json' in piece) this.addJson(piece.json);
    else if ('trace' in piece)
      this.addAnswer(readCallTrace((at, length) => piece.trace.subarray(at, at + length), 'it'));
    else if (this.skipped.count++ === 0) this.skipped.first = piece.skipped;
  }

  private addRecord(values: RecordValues): void {
    const printed = printedText(values.data);
    if (printed) this.output.write(printed);
    else this.silentRecords++;
    this.records.add(values, !this.output.hasLines);
  }

  private addJson(json: unknown): void {
    const { summary } = json as { summary?: unknown };
    if (summary === undefined) return this.addAnswer(answerOfJson(json));
    this.summaries.push(checkedCounters(summary));
    this.records.unsummarized = 0;
  }

  private addAnswer(answer: Answer): void {
    const tool = this.answers.at(0)?.tool ?? answer.tool;
    if (tool !== answer.tool)
      throw new UserError(`it has both ${tool} and ${answer.tool}; give each a file of its own`);
    if (tool === 'leaks') this.answers = [];
    this.answers.push(answer);
  }
}

/** `files` are the parts, the oldest first. Undefined if they are all empty. */
export async function readSource(files: readonly string[], options: SourceOptions): Promise<Source | undefined> {
  const reader = new SourceReader(nameOfInput(files[files.length - 1]), options);
  for (const file of files) await reader.read(file);
  return reader.finish();
}
