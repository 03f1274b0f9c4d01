// The line that a probe's `format` makes of a record.
import { briefBacktrace, briefFrame } from '../backtrace/show';
import { Symbolizer } from '../backtrace/symbolizer';
import { lazy } from '../../support/base/collections';
import { hex } from '../../support/base/words';
import { ByteString } from '../../model/program/data';
import { errnoName } from '../../model/program/errno';
import { LogToken, PREFIX_BYTES } from '../../model/program/machine';
import { Field, isFloatField } from '../../model/program/record-format';
import { readAddresses, readBacktrace } from '../record/backtrace';
import { convertNumber } from '../record/conversions';
import { Cursor } from '../record/cursor';
import { LogRecord, Origin, RecordKind } from '../record/record';
import { MISSING, templateOf } from '../record/template';
import { Step, Steps } from './layout';

const HIGHEST_ERRNO = 4095n;
const MOST_WORDS_AHEAD = 255;

export interface Line {
  /** Not escaped yet. */
  readonly text: Buffer;
  /** The format accounts for all of the data. */
  readonly isExact: boolean;
  /** Set if the text is not all that a reader needs: some of the data is not in it, or symbols may be had elsewhere. */
  readonly format?: string;
}

const loggingSymbolizer = lazy(() => new Symbolizer());

const bytesOf = (text: string): ByteString => Buffer.from(text).toString('latin1');

/** As `errno` holds it, or negative as the kernel returns it, in a word or in an `int`. */
function errnoIn(word: bigint): string | undefined {
  const signed = BigInt.asIntN(word >> 32n ? 64 : 32, word);
  const number = signed < 0n ? -signed : signed;
  return number <= HIGHEST_ERRNO ? errnoName(Number(number)) : undefined;
}

function wordText({ letter, flags }: Field, word: bigint, bits: number): string {
  if (letter === 'u') return String(word);
  if (letter === 'd') return String(BigInt.asIntN(bits, word));
  if (letter === 'E') return errnoIn(word) || String(BigInt.asIntN(bits, word));
  return letter === 'x' && !flags.includes('#') ? word.toString(16) : hex(word);
}

function itemText(data: Buffer, at: number, symbolizer: () => Symbolizer): ByteString {
  const body = data.subarray(at + PREFIX_BYTES, at + PREFIX_BYTES + data.readUInt16LE(at + 1));
  if (data[at] === LogToken.Fault) {
    const bigEndian = Buffer.from(body.subarray(0, 8)).reverse();
    return `<fault at ${hex(BigInt(`0x0${bigEndian.toString('hex')}`))}>`;
  }
  if (data[at] !== LogToken.Backtrace) return body.toString('latin1');
  const backtrace = readBacktrace(body);
  return backtrace ? bytesOf(briefBacktrace(backtrace, symbolizer())) : '?';
}

function padded({ letter, flags, width }: Field, value: ByteString): ByteString {
  if (value.length >= width || flags.includes('-')) return value.padEnd(width);
  const [, sign, digits] = (flags.includes('0') && 'duxp'.includes(letter) && /^(-|0x|)(\w+)$/.exec(value)) || [];
  return digits === undefined ? value.padStart(width) : sign + digits.padStart(width - (sign?.length ?? 0), '0');
}

/** Undefined if the record has no format. */
export function lineOf(record: LogRecord, symbolizer: () => Symbolizer = loggingSymbolizer): Line | undefined {
  const { template: format, wordBits } = record.origin;
  const template = templateOf(format);
  if (!template || record.kind === RecordKind.StackTrace) return undefined;
  const { data } = record;
  const isExact = template.match(data, wordBits / 8);
  const frames = template.hasSymbols ? [...(readAddresses(data.subarray(template.end + PREFIX_BYTES)) ?? [])] : [];
  const valueOf = (field: Field, at: number): ByteString => {
    if (at === MISSING) return '?';
    if (field.letter === 's' || field.letter === 'B') return itemText(data, at, symbolizer);
    if (isFloatField(field)) {
      return convertNumber(field, field.isSingle ? BigInt(data.readUInt32LE(at)) : data.readBigInt64LE(at));
    }
    const frame = field.letter === 'S' ? frames.shift() : undefined;
    if (frame) return bytesOf(briefFrame(frame, symbolizer()));
    return wordText(field, new Cursor(data, wordBits / 8, at).word(), wordBits);
  };
  let [text, index] = ['', 0];
  for (const piece of template.pieces) {
    text += typeof piece === 'string' ? bytesOf(piece) : padded(piece, valueOf(piece, template.found[index++]));
  }
  return { text: Buffer.from(text, 'latin1'), isExact, format: isExact && !template.namesCode ? undefined : format };
}

/** The same line as steps, if it has only numbers and strings, with no width. `escape` is for the text between them. */
export function lineSteps(
  { template: format, wordBits }: Origin,
  escape: (text: string) => string,
): Step[] | undefined {
  const template = templateOf(format);
  if (!template || /\s$/.test(format ?? '')) return undefined;
  const steps: Step[] = [];
  let index = 0;
  for (const piece of template.pieces) {
    if (typeof piece === 'string') {
      steps.push(escape(piece));
      continue;
    }
    const { letter, flags, width } = piece;
    const ahead = template.wordsAhead[wordBits][index++];
    if (letter === 'f' || letter === 'e' || letter === 'g') return undefined;
    if (width > 0 || ahead > MOST_WORDS_AHEAD || letter === 'E' || letter === 'S' || letter === 'B') return undefined;
    if (letter === 'p' || (letter === 'x' && flags.includes('#'))) steps.push('0x');
    steps.push(letter === 's' ? Steps.string : Steps.word(letter === 'p' ? 'x' : letter, wordBits / 8, ahead));
  }
  return [...steps, Steps.endOfFields];
}
