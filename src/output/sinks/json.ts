import { isUtf8 } from 'node:buffer';
import { textOf } from '../../support/base/text';
import { printedText } from '../record/printed';
import { Header, LogRecord, Origin } from '../record/record';
import { Bytes } from './bytes';
import { jsonOf } from './escaping';
import { Layout, NO_LAYOUT, Step, Steps, appendBy, layoutOf, perOrigin, styleOf } from './layout';
import { lineOf, lineSteps } from './line';

const { decimal, hex } = Steps;

function headingSteps(origin: Origin): Step[] {
  const { has } = styleOf(origin);
  const fields = [
    ['{"major":', decimal('major', 2), ',"minor":', decimal('minor', 2), ',"cpu":', decimal('cpu', 4)],
    has.PID && [',"pid":', decimal('pid', 4)],
    has.TID && [',"tid":', decimal('tid', 4)],
    has.UID && [',"uid":', decimal('uid', 4)],
    has.CSEIP && [',"cs":', decimal('cs', 2), ',"eip":"0x', hex(Header.ip, 8), '"'],
    has.SSESP && [',"ss":', decimal('ss', 2), ',"esp":"0x', hex(Header.sp, 8), '"'],
    has.TSC && [',"tsc":"', decimal('time', 8), '"'],
    has.TIME && [',"time":"', Steps.wallTime, '"'],
    has.PROCNAME && [',"procname":"', Steps.jsonName, '"'],
    origin.location !== undefined && [`,"location":${jsonOf(origin.location)}`],
  ];
  return fields.flatMap((steps) => steps || []);
}

const upToText = (origin: Origin): Step[] => [...headingSteps(origin), ',"data":"', Steps.hexData, '"'];

const headingLayout = perOrigin((origin) => layoutOf(headingSteps(origin)));
const upToTextLayout = perOrigin((origin) => layoutOf(upToText(origin)));

/** A record's object up to its data, which is for the caller to add. */
export function appendJsonHeading(out: Bytes, record: LogRecord): Bytes {
  return appendBy(headingLayout(record.origin), out, record);
}

export function appendJson(out: Bytes, record: LogRecord): void {
  appendBy(upToTextLayout(record.origin), out, record);
  const line = lineOf(record);
  const text = line ? line.text : record.mayPrint ? printedText(record.data) : undefined;
  if (text !== undefined) out.utf8(`,"text":${jsonOf(textOf(text))}`);
  // A reader cannot tell a literal `\x` from our escapes, so it gets the format with which to make the line again.
  const format = line?.text.includes('\\x') && !isUtf8(line.text) ? record.origin.template : line?.format;
  if (format !== undefined) out.utf8(`,"format":${jsonOf(format)}`);
  out.ascii('}\n');
}

/** Writes the usual records of an origin as `appendJson` does. */
export function jsonLayout(origin: Origin): Layout {
  if (origin.template === undefined) return layoutOf([Steps.unlessPrinted, ...upToText(origin), '}\n']);
  const line = lineSteps(origin, (text) => jsonOf(text).slice(1, -1));
  return line ? layoutOf([...upToText(origin), ',"text":"', ...line, '"}\n']) : NO_LAYOUT;
}
