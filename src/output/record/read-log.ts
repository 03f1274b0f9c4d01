import { TextDecoder } from 'node:util';
import { Findings } from './build';
import { FrameReader } from './frame';
import { LineReader } from './read-lines';
import { TraceReader, isTraceStream } from './read-trace';

const UTF16_MARKS: Partial<Record<string, string>> = { fffe: 'utf-16le', feff: 'utf-16be' };
const SNIFFED_BYTES = 8;

/** Line noise can begin like a byte order mark, but does not go on like ASCII in UTF-16. */
export function utf16Decoder(start: Buffer): TextDecoder | undefined {
  const encoding = UTF16_MARKS[start.toString('hex', 0, 2)];
  const isText = encoding && /^[\s -~]+$/.test(new TextDecoder(encoding).decode(start.subarray(0, SNIFFED_BYTES)));
  return isText ? new TextDecoder(encoding) : undefined;
}

/** Reads any of our logs, in pieces. It takes frames and text at once, since a serial line may carry a console too. */
export class LogReader {
  private readonly frames: FrameReader;
  private readonly lines: LineReader;
  private start?: Buffer = Buffer.alloc(0);
  private utf16?: TextDecoder;
  private trace?: TraceReader;
  private position = 0;
  /** Where the bytes that are neither frames nor our text began. */
  private gapStart = 0;
  private gapHasRecords = false;
  private hasFrames = false;

  constructor(private readonly findings: Findings) {
    this.lines = new LineReader({
      record: (values) => {
        this.gapHasRecords = true;
        findings.record(values);
      },
      skipped: (message) => findings.skipped(message),
    });
    this.frames = new FrameReader(
      (values, size) => {
        this.hasFrames = true;
        this.endGap();
        findings.record(values);
        this.position += size;
        this.gapStart = this.position;
      },
      (bytes) => {
        this.position += bytes.length;
        this.lines.push(bytes);
      },
    );
  }

  push(chunk: Buffer): void {
    let bytes = chunk;
    if (this.start) {
      bytes = this.start = Buffer.concat([this.start, chunk]);
      if (bytes.length < SNIFFED_BYTES) return;
      this.utf16 = utf16Decoder(bytes);
      if (isTraceStream(bytes)) this.trace = new TraceReader(this.findings);
      this.start = undefined;
    }
    if (this.trace) return this.trace.push(bytes);
    this.frames.push(this.utf16 ? Buffer.from(this.utf16.decode(bytes, { stream: true })) : bytes);
  }

  end(): void {
    if (this.trace) return this.trace.end();
    if (this.start) this.frames.push(this.start);
    this.frames.end();
    this.endGap();
  }

  private endGap(): void {
    this.lines.end();
    const size = this.position - this.gapStart;
    if (this.hasFrames && size > 0 && !this.gapHasRecords) {
      this.findings.skipped(
        `offset ${this.gapStart}: skipped ${size} byte${size === 1 ? '' : 's'} of noise or of a cut frame`,
      );
    }
    this.gapHasRecords = false;
  }
}
