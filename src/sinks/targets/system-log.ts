import path from 'node:path';
import { UserError } from '../../base/errors';
import { printable } from '../../base/text';
import { hex } from '../../base/words';
import { escaped } from '../../record/escapes';
import { HEADER_SIZE, LogRecord } from '../../record/record';
import { Bytes } from '../bytes';
import { Route } from '../channel';
import { inspect } from '../channels/planted';
import { SocketChannel } from '../channels/socket';
import { appendJson } from '../json';
import { lineOf } from '../line';
import { styleOf } from '../style';
import { appendHeading } from '../text';
import { appendName, appendSafeText, appendWallTime, safeText } from '../values';

const JOURNAL = '/run/systemd/journal/socket';
const SYSLOG = '/dev/log';

function eventType(record: LogRecord): number {
  return record.major * 0x10000 + record.minor;
}

function appendData(out: Bytes, record: LogRecord): void {
  out.hexBytes(record.buffer, record.offset + HEADER_SIZE, record.length).ascii('\n');
}

/** The whole record in one line. */
function appendMessage(out: Bytes, record: LogRecord): void {
  if (record.origin.format.json) return appendJson(out, record);
  const line = lineOf(record);
  appendHeading(out, record);
  if (line) appendSafeText(out.ascii('| '), line.text).ascii(' ');
  out.ascii('type=').decimal(eventType(record));
  if (line?.format) out.ascii(' format=').utf8(safeText(Buffer.from(line.format)).replace(/\s/gu, escaped));
  appendData(out.ascii(' data='), record);
}

function appendJournalEntry(out: Bytes, record: LogRecord): void {
  const { has, location } = styleOf(record.origin);
  const field = (name: string, value: string | number | bigint): Bytes => out.utf8(`DPROBES_${name}=${value}\n`);
  appendMessage(out.ascii('PRIORITY=6\nSYSLOG_IDENTIFIER=dprobes\nMESSAGE='), record);
  field('EVENT_TYPE', eventType(record));
  field('MAJOR', record.major);
  field('MINOR', record.minor);
  field('CPU', record.cpu);
  field('MODULE', printable(record.origin.module));
  if (has.PID) field('PID', record.pid);
  if (has.TID) field('TID', record.tid);
  if (has.UID) field('UID', record.uid);
  if (has.CSEIP) {
    field('CS', record.cs);
    field('EIP', hex(record.ip));
  }
  if (has.SSESP) {
    field('SS', record.ss);
    field('ESP', hex(record.sp));
  }
  if (has.TSC) field('TSC', record.time);
  if (has.TIME) appendWallTime(out.ascii('DPROBES_TIME='), record).ascii('\n');
  if (has.PROCNAME) appendName(out.ascii('DPROBES_PROCNAME='), record).ascii('\n');
  if (location) field('LOCATION', location.toString());
  const line = lineOf(record);
  if (line) appendSafeText(out.ascii('DPROBES_TEXT='), line.text).ascii('\n');
  appendData(out.ascii('DPROBES_DATA='), record);
}

function appendSyslogMessage(out: Bytes, record: LogRecord): void {
  // Facility user, level info. The receiver adds the time.
  appendMessage(out.ascii('<14>dprobes: '), record);
}

/** Neither protocol has a greeting, so only the name tells them apart. */
function isJournal(socket: string): boolean {
  return /^socket$|journal/.test(path.basename(socket));
}

export function systemLogRoute(socket?: string): Route {
  if (socket === '-' || (socket !== undefined && inspect(socket)?.isSocket() === false)) {
    throw new UserError('EVL needs the socket of journald or syslog; for a file, leave out --log-target');
  }
  const channel = new SocketChannel(socket ?? 'the system log', socket === undefined ? [JOURNAL, SYSLOG] : [socket]);
  const append = (out: Bytes, record: LogRecord): void =>
    isJournal(channel.path) ? appendJournalEntry(out, record) : appendSyslogMessage(out, record);
  return { channel, encoding: { append } };
}
