// Formats what a handler printed. Each item holds its format and arguments; docs/internals/records.md has the layouts.
import { remembered } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { ByteString, LOG_BUCKETS } from '../../model/program/data';
import { WORD } from '../../model/program/data-layout';
import {
  Conversion,
  MAX_WIDTH,
  Piece,
  STREAMS,
  Stream,
  formatArguments,
  parseFormat,
} from '../../model/program/format';
import { LogToken, PREFIX_BYTES } from '../../model/program/machine';
import { convertBytes, convertNumber, onOneLine } from './conversions';
import { drawHistogram } from './histogram';

export interface Output {
  readonly stream: Stream;
  readonly bytes: Buffer;
}

/** Changes the argument of a `%s` before it is padded. */
type Rewrite = (text: Buffer) => Buffer;

/** The stream `output`, and the format. */
const PLAIN_FORMAT = '\0%s\0';
export const LONGEST_TEXT = 0xffff - PREFIX_BYTES - PLAIN_FORMAT.length - WORD;
const REMEMBERED_FORMATS = 4096;

interface Format {
  readonly pieces: readonly Piece[];
  readonly numbers: number;
}

const formats = new Map<ByteString, Format | undefined>();

function formatOf(text: ByteString): Format | undefined {
  if (formats.size >= REMEMBERED_FORMATS) formats.clear();
  return remembered(formats, text, () => {
    try {
      const numbers = formatArguments(text).filter((type) => type === 'number').length;
      return { pieces: parseFormat(text), numbers };
    } catch (error) {
      if (error instanceof UserError) return undefined;
      throw error;
    }
  });
}

function readPrint(body: Buffer, rewrite?: Rewrite): Output | undefined {
  const [stream, formatEnd] = [STREAMS.at(body[0]), body.indexOf(0, 1)];
  const format = formatEnd < 0 ? undefined : formatOf(body.toString('latin1', 1, formatEnd));
  if (!stream || !format) return undefined;
  let numberAt = formatEnd + 1;
  let stringAt = numberAt + format.numbers * WORD;
  if (stringAt > body.length) return undefined;
  const number = (): bigint => {
    numberAt += WORD;
    return body.readBigInt64LE(numberAt - WORD);
  };
  const amount = (given: Conversion['width']): number | undefined =>
    given === '*' ? Math.min(Math.max(Number(number()), 0), MAX_WIDTH) : given;

  let text = '';
  for (const piece of format.pieces) {
    if (typeof piece === 'string') {
      text += piece;
      continue;
    }
    const { letter, flags, isSingle } = piece;
    const settled = { letter, flags, isSingle, width: amount(piece.width), precision: amount(piece.precision) };
    const value = letter === 's' ? 0n : number();
    if (!'smM'.includes(letter)) {
      text += convertNumber(settled, value);
      continue;
    }
    const start = stringAt + WORD;
    if (start > body.length) return undefined;
    stringAt = start + Number(body.readBigUInt64LE(stringAt));
    const bytes = body.subarray(start, stringAt);
    const named = rewrite && letter === 's' ? rewrite(bytes) : bytes;
    text += convertBytes(settled, piece.isEscaped ? onOneLine(named) : named);
  }
  return stringAt === body.length ? { stream, bytes: Buffer.from(text, 'latin1') } : undefined;
}

function readHistogram(body: Buffer): Output | undefined {
  if (body.length % WORD !== 0) return undefined;
  const [step, low, ...counts] = Array.from({ length: body.length / WORD }, (_, at) => body.readBigInt64LE(at * WORD));
  const fits = step === 0n ? counts.length === LOG_BUCKETS : step > 0n && counts.length >= 3;
  if (!fits || !counts.some(Boolean) || counts.some((count) => count < 0n)) return undefined;
  return { stream: 'output', bytes: Buffer.from(drawHistogram({ step, low }, counts)) };
}

/** Undefined if the bytes are not such an item. */
export function readOutput(token: number, body: Buffer, rewrite?: Rewrite): Output | undefined {
  if (token === LogToken.Print) return readPrint(body, rewrite);
  return token === LogToken.Histogram ? readHistogram(body) : undefined;
}

/** What a record's data prints. Undefined if it holds any other kind of item. */
export function wholeOutput(data: Buffer, rewrite?: Rewrite): Output[] | undefined {
  const outputs: Output[] = [];
  for (let at = 0; at < data.length;) {
    const start = at + PREFIX_BYTES;
    const end = start > data.length ? Infinity : start + data.readUInt16LE(at + 1);
    const output = end > data.length ? undefined : readOutput(data[at], data.subarray(start, end), rewrite);
    if (!output) return undefined;
    outputs.push(output);
    at = end;
  }
  return outputs;
}

/** `wholeOutput` as one text for a log. Undefined too if the text is empty, or too long to be read back as a record. */
export function printedText(data: Buffer): Buffer | undefined {
  const pieces = wholeOutput(data)?.map(({ stream, bytes }) =>
    stream === 'output' ? bytes : Buffer.from(`[${stream}] ${bytes.toString('latin1').replace(/\n$/, '')}\n`, 'latin1'),
  );
  const text = pieces && Buffer.concat(pieces);
  return text && text.length > 0 && text.length <= LONGEST_TEXT ? text : undefined;
}

/** The item that prints this text. */
export function printItem(text: Buffer, stream: Stream = 'output'): Buffer {
  const start = Buffer.alloc(PREFIX_BYTES + PLAIN_FORMAT.length + WORD);
  start[0] = LogToken.Print;
  start.writeUInt16LE(start.length - PREFIX_BYTES + text.length, 1);
  start.writeUInt32LE(text.length, PREFIX_BYTES + start.write(PLAIN_FORMAT, PREFIX_BYTES));
  start[PREFIX_BYTES] = STREAMS.indexOf(stream);
  return Buffer.concat([start, text]);
}
