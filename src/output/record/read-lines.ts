// Puts records together from the lines of a log, among which there may be any others.
import { StringDecoder } from 'node:string_decoder';
import { Findings, LONGEST_DATA, RecordValues } from './build';
import { Line, parseLine } from './parse-line';
import { LONGEST_TEXT, printItem } from './printed';
import { DUMP_ROW, UNFORMATTED_ROW } from './record';

/** Several times the longest line that we write. */
const LONGEST_LINE = 1 << 20;

interface OpenRecord {
  readonly values: RecordValues;
  readonly line: number;
  readonly pieces: Buffer[];
  size: number;
  /** The pieces are printed text, not raw data. */
  isText?: boolean;
  /** Known only for JSON in parts. */
  readonly length?: number;
}

const isText = ({ kind }: Line): boolean => kind === 'text' || kind === 'format' || kind === 'formatted';

export class LineReader {
  private readonly decoder = new StringDecoder();
  private partial = '';
  private afterReturn = false;
  private number = 0;
  private open?: OpenRecord;
  /** For the JSON record whose parts come next. */
  private formatParts: string[] = [];
  /** A record was reported as skipped, so its remaining lines are dropped with no further report. */
  private skipping = false;

  constructor(private readonly findings: Findings) {}

  push(bytes: Buffer): void {
    const text = this.decoder.write(bytes);
    const lines = text.slice(this.afterReturn && text.startsWith('\n') ? 1 : 0).split(/\r{0,8}\n|\r/);
    this.afterReturn = text.endsWith('\r');
    lines[0] = this.partial + lines[0];
    this.partial = (lines.pop() ?? '').slice(0, LONGEST_LINE);
    for (const line of lines) this.take(line);
  }

  end(): void {
    if (this.partial !== '') this.take(this.partial);
    this.partial = '';
    this.finish();
  }

  private take(text: string): void {
    this.number++;
    const line = parseLine(text);
    if (!line) return;
    if (line.kind === 'damaged') {
      this.finish();
      this.skipping = true;
      this.findings.skipped(`line ${this.number}: skipped a record's line that is cut or damaged`);
      return;
    }
    if (line.kind === 'formatPart') {
      if (line.index !== this.formatParts.length) this.formatParts = [];
      if (line.index === this.formatParts.length) this.formatParts.push(line.text);
      return;
    }
    if (line.kind === 'record' || line.kind === 'heading' || (line.kind === 'part' && line.offset === 0)) {
      this.finish();
      this.skipping = false;
      const length = line.kind === 'part' ? line.length : undefined;
      if (line.kind === 'part' && this.formatParts.length > 0)
        line.values.template = this.formatParts.splice(0).join('');
      this.open = { values: line.values, line: this.number, pieces: [], size: 0, length };
    }
    if (line.kind !== 'heading') this.add(line);
  }

  private add(line: Exclude<Line, { kind: 'damaged' | 'heading' | 'formatPart' }>): void {
    const { open } = this;
    const piece: Partial<RecordValues> & { data: Buffer } = 'values' in line ? line.values : line;
    const { major = open?.values.major, minor = open?.values.minor, data } = piece;
    const fits =
      open !== undefined &&
      major === open.values.major &&
      minor === open.values.minor &&
      ('offset' in line ? line.offset : open.size) === open.size &&
      open.size + data.length <= (isText(line) ? LONGEST_LINE : LONGEST_DATA);
    if (!fits) {
      this.finish();
      if (!this.skipping) this.findings.skipped(`line ${this.number}: skipped data whose earlier lines are missing`);
      this.skipping = true;
      return;
    }
    open.pieces.push(data);
    open.size += data.length;
    open.isText = line.kind === 'text';
    if (line.kind === 'format' || line.kind === 'formatted') return this.endText(open, line.kind);
    const isLast = {
      text: false,
      record: true,
      part: open.size === open.length,
      bytes: data.length % UNFORMATTED_ROW !== 0,
      row: data.length < DUMP_ROW,
    };
    if (isLast[line.kind]) this.finish();
  }

  /** Ends a format or its line. With a format, the data is still to come; without one, the line ends the record. */
  private endText(open: OpenRecord, kind: 'format' | 'formatted'): void {
    const text = Buffer.concat(open.pieces.splice(0));
    open.size = 0;
    if (kind === 'format') open.values.template = text.toString();
    else open.values.line = text;
    if (open.values.template !== undefined) return;
    this.open = undefined;
    this.findings.record(open.values);
  }

  private finish(): void {
    const { open } = this;
    this.open = undefined;
    if (!open) return;
    const isWhole = open.pieces.length > 0 && open.size === (open.length ?? open.size);
    if (isWhole && open.size <= (open.isText ? LONGEST_TEXT : LONGEST_DATA)) {
      const data = Buffer.concat(open.pieces);
      open.values.data = open.isText ? printItem(data) : data;
      this.findings.record(open.values);
    } else {
      this.findings.skipped(`line ${open.line}: skipped a record whose later lines are missing`);
    }
  }
}
