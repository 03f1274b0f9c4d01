import { isUtf8 } from 'node:buffer';
import { textOf } from '../base/quoting';
import { printedText } from '../record/printed';
import { HEADER_SIZE, Header, LogRecord } from '../record/record';
import { Bytes, Literal, u32At } from './bytes';
import { lineOf } from './line';
import { CodedText, Style, styleOf } from './style';
import { appendAddress, appendName, appendWallTime, isPlain } from './values';

const QUOTE = 0x22;
const [DATA, TEXT, END] = [',"data":"', ',"text":', '}\n'].map((text) => new Literal(text));

const objectStart = new CodedText((major, minor) => `{"major":${major},"minor":${minor},"cpu":`);
const name = new Bytes();

/** JSON itself leaves these as they are, though a terminal may act on them. */
export function jsonOf(value: unknown, replacer?: (key: string, value: unknown) => unknown): string {
  return JSON.stringify(value, replacer).replace(
    /[\x7f-\x9f\u2028\u2029]/g,
    (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function appendQuoted(out: Bytes, text: Bytes): void {
  if (isPlain(text.buffer, text.length, QUOTE)) out.byte(QUOTE).copy(text.buffer, 0, text.length).byte(QUOTE);
  else out.utf8(jsonOf(textOf(text.view())));
}

function appendQuotedName(out: Bytes, record: LogRecord): void {
  name.length = 0;
  appendName(name, record);
  if (isPlain(name.buffer, name.length, QUOTE) || !isUtf8(record.name)) appendQuoted(out, name);
  else out.utf8(jsonOf(record.name.toString()));
}

function appendFields(out: Bytes, record: LogRecord, { has, quotedLocation }: Style): void {
  const { buffer, offset } = record;
  if (has.PID) out.ascii(',"pid":').decimal(record.pid);
  if (has.TID) out.ascii(',"tid":').decimal(record.tid);
  if (has.UID) out.ascii(',"uid":').decimal(record.uid);
  if (has.CSEIP) {
    out.ascii(',"cs":').decimal(record.cs).ascii(',"eip":"0x');
    appendAddress(out, record, Header.ip, 1).byte(QUOTE);
  }
  if (has.SSESP) {
    out.ascii(',"ss":').decimal(record.ss).ascii(',"esp":"0x');
    appendAddress(out, record, Header.sp, 1).byte(QUOTE);
  }
  if (has.TSC) {
    out.ascii(',"tsc":"').decimal64(u32At(buffer, offset + Header.time + 4), u32At(buffer, offset + Header.time));
    out.byte(QUOTE);
  }
  if (has.TIME) appendWallTime(out.ascii(',"time":"'), record).byte(QUOTE);
  if (has.PROCNAME) appendQuotedName(out.ascii(',"procname":'), record);
  if (quotedLocation) out.ascii(',"location":').copy(quotedLocation);
}

/** A record's object up to its data, which is for the caller to add. */
export function appendJsonHeading(out: Bytes, record: LogRecord): Bytes {
  const style = styleOf(record.origin);
  out.literal(objectStart.of(record)).decimal(record.cpu);
  if (!style.isBare) appendFields(out, record, style);
  return out;
}

export function appendJson(out: Bytes, record: LogRecord): void {
  appendJsonHeading(out, record).literal(DATA);
  out.hexBytes(record.buffer, record.offset + HEADER_SIZE, record.length).byte(QUOTE);
  const line = lineOf(record);
  if (line) {
    appendQuoted(out.literal(TEXT), line.text);
    if (line.format !== undefined) out.ascii(',"format":').utf8(jsonOf(line.format));
  } else if (record.mayPrint) {
    const text = printedText(record.data);
    if (text) out.literal(TEXT).utf8(jsonOf(text.toString()));
  }
  out.literal(END);
}
