// IBM's layout of a record in the kernel log.
import { printedText } from '../record/printed';
import { DUMP_ROW, HEADER_SIZE, Header, LogRecord, NAME_SIZE, UNFORMATTED_ROW } from '../record/record';
import { Bytes } from './bytes';
import { styleOf } from './style';

const SPACE = 0x20;
const NEWLINE = 0x0a;
const DOT = 0x2e;
const DUMP_GROUP = 4;
/** A full row's groups, each with its space. */
const DUMP_WIDTH = 36;
/** Even if every byte is escaped, it fits a line of the kernel log. */
const PRINTED_PIECE = /[^\n]{0,200}\n|[^\n]{1,200}/g;

export function isPrintable(byte: number): boolean {
  return byte >= 0x20 && byte < 0x7f;
}

function appendCodes(out: Bytes, record: LogRecord): Bytes {
  return out.ascii('dprobes(').decimal(record.major).ascii(',').decimal(record.minor).ascii(') ');
}

export function appendName(out: Bytes, { buffer, offset }: LogRecord): Bytes {
  const start = offset + Header.name;
  for (let at = start; at < start + NAME_SIZE && buffer[at] !== 0; at++) {
    if (isPrintable(buffer[at])) out.byte(buffer[at]);
    else out.ascii('\\x').hex(buffer[at], 2);
  }
  return out;
}

/** The first line, without its end. */
export function appendHeading(out: Bytes, record: LogRecord): Bytes {
  const { has, location } = styleOf(record.origin);
  const { buffer, offset } = record;
  appendCodes(out, record).ascii('cpu=').decimal(record.cpu);
  if (has.PID) out.ascii(' pid=').decimal(record.pid);
  if (has.UID) out.ascii(' uid=').decimal(record.uid);
  if (has.CSEIP) {
    out.ascii(' cs=').hex(record.cs);
    out.ascii(' eip=').hex64(buffer, offset + Header.ip, 8);
  }
  if (has.SSESP) {
    out.ascii(' ss=').hex(record.ss);
    out.ascii(' esp=').hex64(buffer, offset + Header.sp, 8);
  }
  if (has.TSC) {
    out.ascii(' tsc=').hex(buffer.readUInt32LE(offset + Header.time + 4), 8);
    out.ascii(':').hex(buffer.readUInt32LE(offset + Header.time), 8);
  }
  if (has.PROCNAME) appendName(out.ascii(' name='), record);
  if (location) out.ascii(' location=').copy(location);
  return out.byte(SPACE);
}

function appendDump(out: Bytes, record: LogRecord): void {
  const { buffer, length } = record;
  const data = record.offset + HEADER_SIZE;
  appendCodes(out, record).ascii(' \n');
  for (let row = 0; row < length; row += DUMP_ROW) {
    const end = Math.min(length, row + DUMP_ROW);
    const groups = out.ascii('0x').hex(row, 8).ascii(' : ').length;
    for (let at = row; at < end; at += DUMP_GROUP) {
      out.hexBytes(buffer, data + at, Math.min(DUMP_GROUP, end - at)).byte(SPACE);
    }
    out.fill(SPACE, groups + DUMP_WIDTH - out.length).ascii(': ');
    for (let at = data + row; at < data + end; at++) out.byte(isPrintable(buffer[at]) ? buffer[at] : DOT);
    out.byte(NEWLINE);
  }
}

function appendUnformatted(out: Bytes, record: LogRecord): void {
  const { buffer, length } = record;
  appendCodes(out, record);
  for (let at = 0; at < length; at++) {
    if (at > 0 && at % UNFORMATTED_ROW === 0) appendCodes(out.byte(NEWLINE), record);
    out.hexBytes(buffer, record.offset + HEADER_SIZE + at, 1).byte(SPACE);
  }
  out.byte(NEWLINE);
}

/** A line of the text, or after `+` a part of one that goes on. What a log might trim or act on is escaped. */
function appendPrinted(out: Bytes, record: LogRecord, text: Buffer): void {
  for (const [piece] of text.toString('latin1').matchAll(PRINTED_PIECE)) {
    const line = piece.replace(/\n$/, '');
    const escaped = line.replace(/[^ -~]|\\| $/g, (each) => `\\x${Buffer.from(each, 'latin1').toString('hex')}`);
    appendCodes(out, record)
      .ascii(line === piece ? '+' : '|')
      .ascii(escaped && ` ${escaped}`)
      .byte(NEWLINE);
  }
}

export function appendText(out: Bytes, record: LogRecord): void {
  appendHeading(out, record).byte(NEWLINE);
  const text = record.mayPrint ? printedText(record.data) : undefined;
  if (record.origin.format.unformatted) appendUnformatted(out, record);
  else if (text) appendPrinted(out, record, text);
  else appendDump(out, record);
}
