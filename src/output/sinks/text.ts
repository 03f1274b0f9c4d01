// IBM's layout of a record in the kernel log.
import { lazy } from '../../support/base/collections';
import { escaped } from '../record/escapes';
import { printedText } from '../record/printed';
import { Header, LogRecord, Origin, UNFORMATTED_ROW } from '../record/record';
import { Bytes } from './bytes';
import { safeText } from './escaping';
import { Layout, NO_LAYOUT, Step, Steps, appendBy, layoutOf, perOrigin, styleOf } from './layout';
import { Line, lineOf, lineSteps } from './line';

/** A piece of printed text. Even if every byte is escaped, it fits a line of the kernel log. */
const PRINTED_PIECE = /[^\n]{0,200}\n|[^\n]{1,200}/g;
/** A piece of text that is escaped already. It splits no character and no escape. */
const SHORT_PIECE = /(?:\\x..|[^\\]){1,200}/gu;

const { decimal, hex } = Steps;
const CODES = ['dprobes(', decimal('major', 2), ',', decimal('minor', 2), ') '];
const DUMP = ['\n', ...CODES, ' \n', Steps.dump];

function headingSteps(origin: Origin): Step[] {
  const { has, location } = styleOf(origin);
  const fields = [
    has.PID && [' pid=', decimal('pid', 4)],
    has.TID && [' tid=', decimal('tid', 4)],
    has.UID && [' uid=', decimal('uid', 4)],
    has.CSEIP && [' cs=', hex(Header.cs, 2), ' eip=', hex(Header.ip, 8, 8)],
    has.SSESP && [' ss=', hex(Header.ss, 2), ' esp=', hex(Header.sp, 8, 8)],
    has.TSC && [' tsc=', hex(Header.time + 4, 4, 8), ':', hex(Header.time, 4, 8)],
    has.TIME && [' time=', Steps.wallTime],
    has.PROCNAME && [' name=', Steps.name],
    location && [` location=${location}`],
  ];
  return [...CODES, 'cpu=', decimal('cpu', 4), ...fields.flatMap((steps) => steps || []), ' '];
}

const headingLayout = perOrigin((origin) => layoutOf(headingSteps(origin)));
const dumpLayout = lazy(() => layoutOf(DUMP));
const nameLayout = lazy(() => layoutOf([Steps.name]));

/** The first line, without its end. */
export const appendHeading = (out: Bytes, record: LogRecord): Bytes =>
  appendBy(headingLayout(record.origin), out, record);

export const appendName = (out: Bytes, record: LogRecord): Bytes => appendBy(nameLayout(), out, record);

const codesOf = ({ major, minor }: LogRecord): string => `dprobes(${major},${minor}) `;

function appendBytes(out: Bytes, record: LogRecord, spell: (digits: string) => string): void {
  const { data } = record;
  for (let at = 0; at === 0 || at < data.length; at += UNFORMATTED_ROW) {
    out.ascii(`${codesOf(record)}${spell(data.toString('hex', at, at + UNFORMATTED_ROW))}\n`);
  }
}

function appendMarked(out: Bytes, record: LogRecord, mark: string, text: string): void {
  out.utf8(`${codesOf(record)}${mark}${text && ` ${text}`}\n`);
}

/** A line of the text, or after `+` a part of one that goes on. What a log might trim or act on is escaped. */
function appendPrinted(out: Bytes, record: LogRecord, text: Buffer): void {
  for (const [piece] of text.toString('latin1').matchAll(PRINTED_PIECE)) {
    const line = piece.replace(/\n$/, '');
    const safe = line.replace(/[^ -~]|\\| $/g, (each) => `\\x${Buffer.from(each, 'latin1').toString('hex')}`);
    appendMarked(out, record, line === piece ? '+' : '|', safe);
  }
}

function appendFormatted(out: Bytes, record: LogRecord, { text, format }: Line, isShort: boolean): void {
  const append = (mark: string, whole: string): void => {
    const pieces = (isShort && whole.match(SHORT_PIECE)?.map((piece) => piece.replace(/\s$/u, escaped))) || [whole];
    pieces.forEach((piece, index) => appendMarked(out, record, index < pieces.length - 1 ? '+' : mark, piece));
  };
  if (format !== undefined) append('%', safeText(Buffer.from(format)));
  append('=', safeText(text));
  if (format !== undefined) appendBytes(out, record, (digits) => digits);
}

/** `isShort`: the lines must fit the kernel log. */
export function appendText(out: Bytes, record: LogRecord, isShort = false): void {
  appendHeading(out, record);
  if (record.origin.format.unformatted)
    return appendBytes(out.ascii('\n'), record, (digits) => digits.replace(/../g, '$& '));
  const line = lineOf(record);
  if (line) return appendFormatted(out.ascii('\n'), record, line, isShort);
  const text = record.mayPrint ? printedText(record.data) : undefined;
  if (text) appendPrinted(out.ascii('\n'), record, text);
  else appendBy(dumpLayout(), out, record);
}

/** Writes the usual records of an origin as `appendText` does. */
export function textLayout(origin: Origin): Layout {
  if (origin.format.unformatted) return NO_LAYOUT;
  if (origin.template === undefined) return layoutOf([Steps.unlessPrinted, ...headingSteps(origin), ...DUMP]);
  // The added dot stops `safeText` from escaping a trailing space, since more of the line follows.
  const line = lineSteps(origin, (text) => safeText(Buffer.from(`${text}.`)).slice(0, -1));
  return line ? layoutOf([...headingSteps(origin), '\n', ...CODES, '= ', ...line, '\n']) : NO_LAYOUT;
}
