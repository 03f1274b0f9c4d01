// Tells what an input of `dprobes report` holds: records, a script's plain output, JSON, or a trace of calls.
import { TextDecoder } from 'node:util';
import { UserError } from '../../../support/base/errors';
import { RecordValues } from '../../record/build';
import { LogReader, utf16Decoder } from '../../record/read-log';
import { JunkLimit } from '../../bundle/junk-limit';
import { LogFile } from '../../bundle/read';
import { isCallTrace } from '../calls/trace-file';
import { TOOL_LINE } from './tool-output';

/** What is read whole must fit in memory, JSON with all the objects that it makes. */
const MOST_MEBIBYTES = { json: 200, trace: 1024 };
const LONGEST_PLAIN_LINE = 1 << 20;
const ANSWER_START = /^\s*\{\s*"(version|tool|title|period|caveats|losses|statistics|rows|events)"\s*:/;
const SUMMARY_START = '{"summary":';
const DRAWN_HISTOGRAM = /^ {2}hist .*: \d+ values?$/;
const BYTE_ORDER_MARK = /^\xef\xbb\xbf/;

export type Piece =
  | { readonly record: RecordValues }
  /** Of a script's plain output, with a character for each byte. */
  | { readonly line: string }
  /** An answer, or the summary that ends a run's log. */
  | { readonly json: unknown }
  | { readonly trace: Buffer }
  | { readonly skipped: string };

/** `trimEnd` would take the byte 0xa0 of a character for a space. */
function trimmed(line: string): string {
  let end = line.length;
  while (end > 0 && ' \t\r'.includes(line[end - 1])) end--;
  return line.slice(0, end);
}

/** Finds the pieces that are lines of text, or a JSON object that has been spread over lines. */
class TextReader {
  /** A tool's line or answer has come, and no record before it. Probed text in it must not pass for a record. */
  isPlain = false;
  /** A record has come. */
  isLog = false;
  private unfinished = '';
  private isUnfinishedJson = false;
  /** The lines so far of an object that a program such as jq has spread out. */
  private spread?: string;
  private hasJson = false;
  private hasText = false;
  private number = 0;

  constructor(private readonly found: (piece: Piece) => void) {}

  push(bytes: Buffer): void {
    const lines = bytes.toString('latin1').split(/\r?\n|\r(?!$)/);
    lines[0] = this.unfinished + lines[0];
    this.unfinished = lines.pop() ?? '';
    for (const line of lines) this.take(line);
    if (this.unfinished.length + (this.spread?.length ?? 0) > MOST_MEBIBYTES.json << 20)
      throw new UserError(`it has a JSON object of over ${MOST_MEBIBYTES.json} MiB; give the log or the trace instead`);
    if (this.isTooLong(lines.length > 0)) this.unfinished = '\0';
  }

  end(): void {
    const last = this.unfinished;
    // A cut line may still read as a whole one, with a smaller number.
    if (!this.isLog && TOOL_LINE.test(last)) this.skip('skipped the last line, which has no end', this.number + 1);
    else if (last !== '') this.take(last);
    if (this.spread !== undefined) this.parse(this.spread);
  }

  /** Looks at the start of a line only once, since that flattens all of its chunks into one string. */
  private isTooLong(isNewLine: boolean): boolean {
    if (isNewLine) this.isUnfinishedJson = false;
    if (this.isUnfinishedJson || this.unfinished.length <= LONGEST_PLAIN_LINE) return false;
    this.isUnfinishedJson = /^(\xef\xbb\xbf)?\s*\{/.test(this.unfinished);
    return !this.isUnfinishedJson;
  }

  private take(raw: string): void {
    const line = trimmed(this.number++ === 0 ? raw.replace(BYTE_ORDER_MARK, '') : raw);
    if (this.spread !== undefined) {
      this.spread += line;
      if (line === '}') this.parse(this.spread);
    } else if (line.startsWith(SUMMARY_START)) this.parse(line);
    else if (DRAWN_HISTOGRAM.test(line)) this.skip('skipped a drawn histogram; log with --json, or give the bundle');
    else if (this.isLog) return;
    else if (line === '{' && (this.hasJson || !this.hasText)) this.spread = line;
    else if (ANSWER_START.test(line)) this.parse(line);
    else if ((this.isPlain ||= TOOL_LINE.test(line))) this.found({ line });
    this.hasText ||= line !== '';
  }

  private parse(text: string): void {
    this.spread = undefined;
    this.hasJson = true;
    this.isPlain ||= !text.startsWith(SUMMARY_START);
    let json: unknown;
    try {
      json = JSON.parse(Buffer.from(text, 'latin1').toString());
    } catch {
      return this.skip('skipped JSON that is cut or damaged');
    }
    this.found({ json });
  }

  private skip(what: string, number = this.number): void {
    this.found({ skipped: `line ${number}: ${what}` });
  }
}

/** Gives the pieces of each chunk. */
export async function* readPieces({ chunks }: LogFile, limit: JunkLimit): AsyncGenerator<Piece[]> {
  const pieces: Piece[] = [];
  const text = new TextReader((piece) => pieces.push(piece));
  /** Until a record has come, what looks like a damaged one may be probed text in plain output. */
  const doubts: Piece[] = [];
  const log = new LogReader({
    record(record) {
      text.isLog = true;
      pieces.push({ record });
    },
    skipped(skipped) {
      if (text.isLog) pieces.push({ skipped });
      else if (doubts.length === 0) doubts.push({ skipped });
    },
  });
  let start: { utf16?: TextDecoder; trace?: Buffer[] } | undefined;
  let [size, isBinary] = [0, false];
  for await (const chunk of chunks) {
    start ??= { utf16: utf16Decoder(chunk), trace: isCallTrace(chunk) ? [] : undefined };
    if (start.trace?.push(chunk)) {
      if ((size += chunk.length) > MOST_MEBIBYTES.trace * 2 ** 20)
        throw new UserError('it is a trace that is too large for memory; save it as a plain file');
      limit.foundRecord();
      continue;
    }
    if (!text.isPlain) log.push(chunk);
    const bytes = start.utf16 ? Buffer.from(start.utf16.decode(chunk, { stream: true })) : chunk;
    // Frames and CTF hold probed text as it is, so its lines must not pass for ours. A truncated log starts with zeros.
    isBinary ||= !text.isPlain && bytes.some(Boolean) && bytes.includes(0, bytes.findIndex(Boolean));
    if (!isBinary) text.push(bytes);
    if (pieces.length > 0) limit.foundRecord();
    yield pieces.splice(0);
  }
  if (!text.isPlain) log.end();
  if (!isBinary) text.end();
  if (start?.trace) pieces.push({ trace: Buffer.concat(start.trace) });
  yield [...(text.isPlain ? [] : doubts), ...pieces];
}
