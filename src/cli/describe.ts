// A record as readable items, for --decode and --follow.
import {
  NAMELESS_PLACE,
  ShownBacktrace,
  ShownFrame,
  frameLinesOf,
  frameText,
  showBacktrace,
  showFrame,
} from '../output/backtrace/show';
import { namedItemsOf } from '../output/backtrace/script-output';
import { Symbolizer } from '../output/backtrace/symbolizer';
import { printable, quoted, textOf } from '../support/base/text';
import { hex } from '../support/base/words';
import { Exception } from '../model/program/machine';
import { StackFrame } from '../output/record/backtrace';
import { Item } from '../output/record/items';
import { Output } from '../output/record/printed';
import { LogRecord } from '../output/record/record';
import { StackTrace, Trace, TraceFrame, readStackTrace } from '../output/record/stack-trace';
import { Bytes } from '../output/sinks/bytes';
import { jsonOf, safeText } from '../output/sinks/escaping';
import { appendJsonHeading } from '../output/sinks/json';
import { lineOf } from '../output/sinks/line';
import { appendHeading } from '../output/sinks/text';

type Shown =
  | Exclude<Item, { type: 'backtrace' | 'addresses' }>
  | ShownBacktrace
  | { readonly type: 'addresses'; readonly frames: readonly ShownFrame[] }
  | StackTrace;

/** The line that a probe's `format` makes of a record. */
interface FormattedLine {
  readonly text?: Buffer;
  /** The line as it was logged, if it has symbol names that cannot be found on this machine. */
  readonly loggedText?: Buffer;
  /** The text accounts for all of the data. */
  readonly isExact?: boolean;
}

const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);

function wordsLine(label: string, values: readonly bigint[]): string {
  return [label, ...values.map((value) => hex(value))].join(' ');
}

function frameLines(frame: TraceFrame): string[] {
  const lists = (['slots', 'locals', 'globals'] as const).filter((name) => frame[name].length > 0);
  return [
    `frame at ${frame.called}${frame.returnTo < 0 ? '' : `, returns to ${frame.returnTo}`}`,
    ...indented(lists.map((name) => wordsLine(name, frame[name]))),
  ];
}

function traceLines({ code, handler, parm1, parm2, frames }: Trace): string[] {
  const name = Object.entries(Exception).find(([, known]) => BigInt(known) === code)?.[0] ?? hex(code);
  const fate = handler < 0 ? 'not handled' : `handled at ${handler}`;
  return [
    code === 0n ? 'no exception' : `exception ${name}(${hex(parm1)}, ${hex(parm2)}), ${fate}`,
    ...indented(frames.flatMap(frameLines)),
  ];
}

function outputLines({ stream, bytes }: Output): string[] {
  if (stream === 'stop') return [stream];
  const lines = bytes.length === 0 ? [] : textOf(bytes).replace(/\n$/, '').split('\n');
  const label = stream === 'output' ? '' : `${stream} `;
  return lines.map((line) => `${label}| ${printable(line)}`);
}

/** Joins adjacent output of one stream, since a script may print a line in several pieces. */
function joinOutput(items: readonly Shown[]): Shown[] {
  const result: Shown[] = [];
  for (const item of items) {
    const last = result.at(-1);
    if (item.type === 'output' && last?.type === 'output' && item.stream === last.stream) {
      result[result.length - 1] = { ...last, bytes: Buffer.concat([last.bytes, item.bytes]) };
    } else result.push(item);
  }
  return result;
}

function itemLines(item: Shown): string[] {
  switch (item.type) {
    case 'string':
      return [`string ${quoted(item.bytes)}`];
    case 'output':
      return outputLines(item);
    case 'memory':
      return [`memory ${item.bytes.toString('hex')} |${item.bytes.toString('latin1').replace(/[^ -~]/g, '.')}|`];
    case 'raw':
      return [`hex ${item.bytes.toString('hex')}`];
    case 'fault':
      return [`fault at ${hex(item.address)}`];
    case 'backtrace':
      return ['backtrace', ...indented(frameLinesOf(item))];
    case 'addresses':
      return item.frames.map((frame) => `address ${printable(frameText(frame))}`);
    case 'stacktrace':
      return [
        `stack trace of probe ${item.major},${item.minor} (id ${item.id}) at ${hex(item.offset)} in ${printable(item.module)}`,
        ...indented(item.traces.flatMap(traceLines)),
      ];
    default:
      return [wordsLine(item.type, item.values)];
  }
}

function itemJson(item: Shown): object {
  if (!('bytes' in item)) return item;
  if (item.type === 'output') return { type: item.type, stream: item.stream, value: textOf(item.bytes) };
  const { type, bytes } = item;
  return type === 'string' ? { type, value: textOf(bytes) } : { type, data: bytes.toString('hex') };
}

/** JSON gets each word as a string: an address in hexadecimal, any other in unsigned decimal. */
function wordAsString(key: string, value: unknown): unknown {
  if (typeof value !== 'bigint') return value;
  return key === 'address' || key === 'offset' ? hex(value) : value.toString();
}

function formattedLineOf(record: LogRecord, symbolizer: Symbolizer): FormattedLine {
  const logged = record.logged?.line;
  const line = lineOf(record, () => symbolizer);
  if (!line) return { text: logged, isExact: logged !== undefined };
  const { text } = line;
  const unnamed: string[] = (logged && text.toString().match(NAMELESS_PLACE)) ?? [];
  const logHasMoreNames = unnamed.some((address) => !logged?.includes(address));
  return { text, loggedText: logHasMoreNames ? logged : undefined, isExact: line.isExact };
}

function itemsOf({ data, origin, major, minor }: LogRecord, symbolizer: Symbolizer): Shown[] {
  const trace = major === 0 && minor === 0 ? readStackTrace(data, origin.wordBits) : undefined;
  const shown = (item: Item): Shown => {
    if (item.type === 'backtrace') return showBacktrace(item, symbolizer);
    return item.type === 'addresses'
      ? { ...item, frames: item.frames.map((each) => showFrame(each, symbolizer)) }
      : item;
  };
  return trace ? [trace] : joinOutput(namedItemsOf(data, origin.wordBits, symbolizer).map(shown));
}

/** The record's lines, each with its newline: text or JSON, as its origin asks. `at` locates its `eip`. */
export function describeRecord(record: LogRecord, symbolizer = new Symbolizer(), at?: StackFrame): string {
  const { data, origin } = record;
  const { text, loggedText, isExact } = formattedLineOf(record, symbolizer);
  const items = itemsOf(record, symbolizer);
  const eip = at && showFrame(at, symbolizer);
  if (origin.format.json) {
    const rest = {
      data: data.toString('hex'),
      text: text && textOf(text),
      loggedText: loggedText && textOf(loggedText),
      format: origin.template,
      at: eip,
      items: items.map(itemJson),
    };
    // The heading is an unclosed JSON object, which the other fields continue.
    const heading = appendJsonHeading(new Bytes(), record).view();
    return `${heading},${jsonOf(rest, wordAsString).slice('{'.length)}\n`;
  }
  // An exact line shows every item already, but not the source files of stack frames.
  const listed = isExact ? items.filter((item) => 'frames' in item) : items;
  const lines = [
    ...(text ? [safeText(text)] : []),
    ...(loggedText ? [`logged as ${safeText(loggedText)}`] : []),
    ...(eip ? [`eip ${printable(frameText(eip))}`] : []),
    ...listed.flatMap(itemLines),
  ];
  const heading = appendHeading(new Bytes(), record).view().toString().trimEnd();
  return `${[heading, ...indented(lines)].join('\n')}\n`;
}
