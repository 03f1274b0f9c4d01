import path from 'node:path';
import { lazy } from '../../../support/base/collections';
import { closing } from '../../../support/base/descriptors';
import { UserError, errorCode } from '../../../support/base/errors';
import { printable } from '../../../support/base/text';
import { hex } from '../../../support/base/words';
import { escaped } from '../../record/escapes';
import { LogRecord } from '../../record/record';
import { createSealedFile } from '../../../support/system/native';
import { Bytes } from '../bytes';
import { Route } from '../channel';
import { inspect } from '../channels/planted';
import { SocketChannel, passIfReady } from '../channels/socket';
import { safeText } from '../escaping';
import { appendJson } from '../json';
import { Steps, appendBy, layoutOf, styleOf } from '../layout';
import { Line, lineOf } from '../line';
import { appendHeading, appendName } from '../text';

const JOURNAL = '/run/systemd/journal/socket';
const SYSLOG = '/dev/log';

function eventType(record: LogRecord): number {
  return record.major * 0x10000 + record.minor;
}

const timeLayout = lazy(() => layoutOf(['DPROBES_TIME=', Steps.wallTime, '\n']));

/** The whole record in one line. */
function appendMessage(out: Bytes, record: LogRecord, line: Line | undefined): void {
  if (record.origin.format.json) return appendJson(out, record);
  const text = line ? `| ${safeText(line.text)} ` : '';
  const format = line?.format ? ` format=${safeText(Buffer.from(line.format)).replace(/\s/gu, escaped)}` : '';
  appendHeading(out, record).utf8(`${text}type=${eventType(record)}${format} data=${record.data.toString('hex')}\n`);
}

function appendJournalEntry(out: Bytes, record: LogRecord): void {
  const { has, location } = styleOf(record.origin);
  const field = (name: string, value: string | number | bigint): Bytes => out.utf8(`DPROBES_${name}=${value}\n`);
  const line = lineOf(record);
  appendMessage(out.ascii('PRIORITY=6\nSYSLOG_IDENTIFIER=dprobes\nMESSAGE='), record, line);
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
  if (has.TIME) appendBy(timeLayout(), out, record);
  if (has.PROCNAME) appendName(out.ascii('DPROBES_PROCNAME='), record).ascii('\n');
  if (location) field('LOCATION', location.toString());
  if (line) field('TEXT', safeText(line.text));
  field('DATA', record.data.toString('hex'));
}

function appendSyslogMessage(out: Bytes, record: LogRecord): void {
  // Facility user, level info. The receiver adds the time.
  appendMessage(out.ascii('<14>dprobes: '), record, lineOf(record));
}

/** Neither protocol has a greeting, so only the name tells them apart. */
function isJournal(socket: string): boolean {
  return /^socket$|journal/.test(path.basename(socket));
}

class SystemLog extends SocketChannel {
  /** The journal takes an entry that no datagram can hold as a sealed memory file. */
  override send(bytes: Buffer): number {
    try {
      return super.send(bytes);
    } catch (error) {
      if (!isJournal(this.path) || !['EMSGSIZE', 'ENOBUFS'].includes(errorCode(error) ?? '')) throw error;
      return closing(createSealedFile(bytes), (file) => (passIfReady(this.fd, file) ? bytes.length : 0));
    }
  }
}

export function systemLogRoute(socket?: string): Route {
  if (socket === '-' || (socket !== undefined && inspect(socket)?.isSocket() === false)) {
    throw new UserError('EVL needs the socket of journald or syslog; for a file, leave out --log-target');
  }
  const channel = new SystemLog(socket ?? 'the system log', socket === undefined ? [JOURNAL, SYSLOG] : [socket]);
  const append = (out: Bytes, record: LogRecord): void =>
    isJournal(channel.path) ? appendJournalEntry(out, record) : appendSyslogMessage(out, record);
  return { channel, encoding: { append } };
}
