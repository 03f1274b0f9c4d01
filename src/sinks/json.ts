import { isUtf8 } from 'node:buffer';
import { printedText } from '../record/printed';
import { HEADER_SIZE, Header, LogRecord, NAME_SIZE } from '../record/record';
import { Bytes } from './bytes';
import { styleOf } from './style';
import { appendName, isPrintable } from './text';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;

function appendQuotedName(out: Bytes, record: LogRecord): void {
  const { buffer } = record;
  const start = record.offset + Header.name;
  let end = start;
  while (end < start + NAME_SIZE && isPrintable(buffer[end]) && buffer[end] !== QUOTE && buffer[end] !== BACKSLASH)
    end++;
  if (end === start + NAME_SIZE || buffer[end] === 0) {
    out.byte(QUOTE).copy(buffer, start, end - start);
    out.byte(QUOTE);
    return;
  }
  const name = isUtf8(record.name) ? record.name : appendName(new Bytes(), record).view();
  out.utf8(JSON.stringify(name.toString()));
}

/** A record's object up to its data, which is for the caller to add. */
export function appendJsonHeading(out: Bytes, record: LogRecord): Bytes {
  const { has, quotedLocation } = styleOf(record.origin);
  const { buffer, offset } = record;
  out.ascii('{"major":').decimal(record.major).ascii(',"minor":').decimal(record.minor);
  out.ascii(',"cpu":').decimal(record.cpu);
  if (has.PID) out.ascii(',"pid":').decimal(record.pid);
  if (has.UID) out.ascii(',"uid":').decimal(record.uid);
  if (has.CSEIP) {
    out.ascii(',"cs":').decimal(record.cs).ascii(',"eip":"0x');
    out.hex64(buffer, offset + Header.ip, 1).byte(QUOTE);
  }
  if (has.SSESP) {
    out.ascii(',"ss":').decimal(record.ss).ascii(',"esp":"0x');
    out.hex64(buffer, offset + Header.sp, 1).byte(QUOTE);
  }
  if (has.TSC) out.ascii(',"tsc":"').ascii(record.time.toString()).byte(QUOTE);
  if (has.PROCNAME) appendQuotedName(out.ascii(',"procname":'), record);
  if (quotedLocation) out.ascii(',"location":').copy(quotedLocation);
  return out;
}

export function appendJson(out: Bytes, record: LogRecord): void {
  appendJsonHeading(out, record).ascii(',"data":"');
  out.hexBytes(record.buffer, record.offset + HEADER_SIZE, record.length).byte(QUOTE);
  const text = record.mayPrint ? printedText(record.data) : undefined;
  if (text) out.ascii(',"text":').utf8(JSON.stringify(text.toString()));
  out.ascii('}\n');
}
