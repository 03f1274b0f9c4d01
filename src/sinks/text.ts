// IBM's layout of a record in the kernel log.
import { escaped } from '../record/escapes';
import { printedText } from '../record/printed';
import { DUMP_ROW, HEADER_SIZE, Header, LogRecord, UNFORMATTED_ROW } from '../record/record';
import { Bytes, HEX_PAIRS, Literal, u32At } from './bytes';
import { Line, lineOf } from './line';
import { CodedText, Style, styleOf } from './style';
import { appendAddress, appendName, appendSafeText, appendWallTime, isPrintable, safeText } from './values';

const SPACE = 0x20;
const NEWLINE = 0x0a;
/** Where a row of the dump has its offset's last four digits, its bytes, and those as characters. */
const Row = { offset: 6, digits: 13, characters: 51 } as const;
const BLANK_ROW = new Literal(`${'0x00000000 :'.padEnd(Row.characters - 2)}: `);
const CHARACTERS = Uint8Array.from({ length: 256 }, (_, byte) => (isPrintable(byte) ? byte : 0x2e));
/** Even if every byte is escaped, it fits a line of the kernel log. */
const PRINTED_PIECE = /[^\n]{0,200}\n|[^\n]{1,200}/g;
/** Of escaped text. It splits no character and no escape. */
const SHORT_PIECE = /(?:\\x..|[^\\]){1,200}/gu;

const codes = new CodedText((major, minor) => `dprobes(${major},${minor}) `);
const headingStart = new CodedText((major, minor) => `dprobes(${major},${minor}) cpu=`);
const dumpStart = new CodedText((major, minor) => `\ndprobes(${major},${minor})  \n`);
const lineStart = new CodedText((major, minor) => `dprobes(${major},${minor}) = `);

function appendFields(out: Bytes, record: LogRecord, { has, location }: Style): void {
  const { buffer, offset } = record;
  if (has.PID) out.ascii(' pid=').decimal(record.pid);
  if (has.TID) out.ascii(' tid=').decimal(record.tid);
  if (has.UID) out.ascii(' uid=').decimal(record.uid);
  if (has.CSEIP) appendAddress(out.ascii(' cs=').hex(record.cs).ascii(' eip='), record, Header.ip, 8);
  if (has.SSESP) appendAddress(out.ascii(' ss=').hex(record.ss).ascii(' esp='), record, Header.sp, 8);
  if (has.TSC) {
    out.ascii(' tsc=').hex(u32At(buffer, offset + Header.time + 4), 8);
    out.ascii(':').hex(u32At(buffer, offset + Header.time), 8);
  }
  if (has.TIME) appendWallTime(out.ascii(' time='), record);
  if (has.PROCNAME) appendName(out.ascii(' name='), record);
  if (location) out.ascii(' location=').copy(location);
}

/** The first line, without its end. */
export function appendHeading(out: Bytes, record: LogRecord): Bytes {
  const style = styleOf(record.origin);
  out.literal(headingStart.of(record)).decimal(record.cpu);
  if (!style.isBare) appendFields(out, record, style);
  return out.byte(SPACE);
}

function appendDump(out: Bytes, record: LogRecord): void {
  const { buffer, length } = record;
  out.literal(dumpStart.of(record));
  for (let row = 0; row < length; row += DUMP_ROW) {
    const count = Math.min(length - row, DUMP_ROW);
    const from = record.offset + HEADER_SIZE + row;
    const start = out.length;
    out.literal(BLANK_ROW).extend(count + 1);
    const { words } = out;
    words.setInt32(start + Row.offset, HEX_PAIRS[row >> 8] | (HEX_PAIRS[row & 0xff] << 16), true);
    for (let i = 0; i < count; i++) {
      const byte = buffer[from + i];
      words.setUint16(start + Row.digits + i * 2 + (i >> 2), HEX_PAIRS[byte], true);
      words.setUint8(start + Row.characters + i, CHARACTERS[byte]);
    }
    words.setUint8(start + Row.characters + count, NEWLINE);
  }
}

function appendBytes(out: Bytes, record: LogRecord, separator: string): void {
  const { buffer, length } = record;
  out.literal(codes.of(record));
  for (let at = 0; at < length; at++) {
    if (at > 0 && at % UNFORMATTED_ROW === 0) out.byte(NEWLINE).literal(codes.of(record));
    out.hexBytes(buffer, record.offset + HEADER_SIZE + at, 1).ascii(separator);
  }
  out.byte(NEWLINE);
}

function appendMarked(out: Bytes, record: LogRecord, mark: string, text: string): void {
  out.literal(codes.of(record)).utf8(text === '' ? `${mark}\n` : `${mark} ${text}\n`);
}

/** A line of the text, or after `+` a part of one that goes on. What a log might trim or act on is escaped. */
function appendPrinted(out: Bytes, record: LogRecord, text: Buffer): void {
  for (const [piece] of text.toString('latin1').matchAll(PRINTED_PIECE)) {
    const line = piece.replace(/\n$/, '');
    const safe = line.replace(/[^ -~]|\\| $/g, (each) => `\\x${Buffer.from(each, 'latin1').toString('hex')}`);
    appendMarked(out, record, line === piece ? '+' : '|', safe);
  }
}

function appendInPieces(out: Bytes, record: LogRecord, mark: string, text: Buffer, isShort: boolean): void {
  const whole = safeText(text);
  const pieces = (isShort && whole.match(SHORT_PIECE)?.map((piece) => piece.replace(/\s$/u, escaped))) || [whole];
  pieces.forEach((piece, index) => appendMarked(out, record, index < pieces.length - 1 ? '+' : mark, piece));
}

function appendFormatted(out: Bytes, record: LogRecord, { text, format }: Line, isShort: boolean): void {
  if (format !== undefined) appendInPieces(out, record, '%', Buffer.from(format), isShort);
  if (isShort) appendInPieces(out, record, '=', text.view(), isShort);
  else appendSafeText(out.literal(lineStart.of(record)), text).byte(NEWLINE);
  if (format !== undefined) appendBytes(out, record, '');
}

/** `isShort`: the lines must fit the kernel log. */
export function appendText(out: Bytes, record: LogRecord, isShort = false): void {
  appendHeading(out, record);
  if (record.origin.format.unformatted) return appendBytes(out.byte(NEWLINE), record, ' ');
  const line = lineOf(record);
  if (line) return appendFormatted(out.byte(NEWLINE), record, line, isShort);
  const text = record.mayPrint ? printedText(record.data) : undefined;
  if (text) appendPrinted(out.byte(NEWLINE), record, text);
  else appendDump(out, record);
}
