// The line that a probe's `format` makes of a record.
import { briefBacktrace, briefFrame } from '../backtrace/show';
import { Symbolizer } from '../backtrace/symbolizer';
import { lazy } from '../base/collections';
import { errnoName } from '../program/errno';
import { LogToken } from '../program/machine';
import { Field } from '../program/record-format';
import { readAddresses } from '../record/addresses';
import { readBacktrace } from '../record/backtrace';
import { PREFIX_BYTES } from '../record/items';
import { HEADER_SIZE, LogRecord, RecordKind } from '../record/record';
import { MISSING, Template } from '../record/template';
import { Bytes, Literal, u32At } from './bytes';
import { styleOf } from './style';

const HIGHEST_ERRNO = 4095;
const ALL_ONES = 0xffffffff;

const loggingSymbolizer = lazy(() => new Symbolizer());

export class Line {
  /** Not escaped yet. */
  readonly text = new Bytes();
  /** Set if the text is not all that a reader needs: some of the data is not in it, or symbols may be had elsewhere. */
  format?: string;
  /** The format accounts for all of the data. */
  isExact = true;
  private symbols = 0;

  constructor(private readonly symbolizer: () => Symbolizer = loggingSymbolizer) {}

  /** False if the record has no format. */
  render(record: LogRecord): boolean {
    const { template, pieces } = styleOf(record.origin);
    if (!template || record.kind === RecordKind.StackTrace) return false;
    const start = record.offset + HEADER_SIZE;
    this.isExact = template.match(record.buffer, start, start + record.length, record.origin.wordBits >> 3);
    this.format = this.isExact && !template.namesCode ? undefined : record.origin.template;
    this.text.length = this.symbols = 0;
    for (let index = 0, field = 0; index < pieces.length; index++) {
      const piece = pieces[index];
      if (piece instanceof Literal) this.text.literal(piece);
      else this.addField(piece, record, template, template.found[field++]);
    }
    return true;
  }

  private addField(field: Field, record: LogRecord, template: Template, at: number): void {
    const start = this.text.length;
    if (at === MISSING) this.text.ascii('?');
    else if (field.letter === 's' || field.letter === 'B') this.addItem(record, at);
    else if (field.letter !== 'S' || !this.addSymbol(record, template)) this.addWord(field, record, at);
    if (this.text.length - start < field.width) this.pad(field, start);
  }

  private addWord({ letter, flags }: Field, { buffer, origin }: LogRecord, at: number): void {
    const { text } = this;
    const low = u32At(buffer, at);
    const high = origin.wordBits === 64 ? u32At(buffer, at + 4) : 0;
    if (letter === 'u') return void text.decimal64(high, low);
    if (letter !== 'd' && letter !== 'E') {
      if (letter !== 'x' || flags.includes('#')) text.ascii('0x');
      return void text.hex64(high, low);
    }
    if (letter === 'E' && this.addErrno(high, low)) return;
    const signs = origin.wordBits === 64 ? high : (low >> 31) >>> 0;
    if (signs >> 31 === 0) text.decimal64(high, low);
    else text.ascii('-').decimal64((~signs + (low === 0 ? 1 : 0)) >>> 0, -low >>> 0);
  }

  /** As `errno` holds it, or negative as the kernel returns it, in a word or in an `int`. */
  private addErrno(high: number, low: number): boolean {
    const isNegative = low >= 2 ** 32 - HIGHEST_ERRNO && (high === 0 || high === ALL_ONES);
    const name = isNegative || high === 0 ? errnoName(isNegative ? 2 ** 32 - low : low) : undefined;
    if (name !== undefined) this.text.ascii(name);
    return name !== undefined;
  }

  private addItem(record: LogRecord, at: number): void {
    const { buffer } = record;
    const body = at + PREFIX_BYTES;
    const count = buffer[at + 1] | (buffer[at + 2] << 8);
    if (buffer[at] === LogToken.Backtrace) {
      const backtrace = readBacktrace(buffer.subarray(body, body + count));
      this.text.utf8(backtrace ? briefBacktrace(backtrace, this.symbolizer()) : '?');
    } else if (buffer[at] === LogToken.Fault) {
      this.text.ascii('<fault at 0x').hex64(count > 4 ? u32At(buffer, body + 4) : 0, u32At(buffer, body));
      this.text.ascii('>');
    } else {
      this.text.copy(buffer, body, count);
    }
  }

  private addSymbol({ buffer, offset, length }: LogRecord, { end }: Template): boolean {
    const frame = readAddresses(buffer.subarray(end + PREFIX_BYTES, offset + HEADER_SIZE + length))?.at(this.symbols++);
    if (frame) this.text.utf8(briefFrame(frame, this.symbolizer()));
    return frame !== undefined;
  }

  private pad({ letter, flags, width }: Field, start: number): void {
    const value = this.text.buffer.toString('latin1', start, this.text.length);
    const isFilledWithZeros = flags.includes('0') && 'duxp'.includes(letter) && value !== '?';
    const [sign] = /^(-|0x)?/.exec(value) ?? [''];
    this.text.length = start;
    if (flags.includes('-')) this.text.ascii(value.padEnd(width));
    else if (isFilledWithZeros) this.text.ascii(sign + value.slice(sign.length).padStart(width - sign.length, '0'));
    else this.text.ascii(value.padStart(width));
  }
}

const shared = new Line();

/** The line of a record that has a format. It is valid until the next call. */
export function lineOf(record: LogRecord): Line | undefined {
  return record.origin.template !== undefined && shared.render(record) ? shared : undefined;
}
