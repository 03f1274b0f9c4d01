// A record as readable items, for --decode and --follow.
import { ShownBacktrace, frameLinesOf, showBacktrace } from '../backtrace/show';
import { Symbolizer } from '../backtrace/symbolizer';
import { quoted, textOf } from '../base/quoting';
import { printable } from '../base/text';
import { hex } from '../base/words';
import { Exception } from '../program/machine';
import { Item, readItems } from '../record/items';
import { Output } from '../record/printed';
import { LogRecord } from '../record/record';
import { StackTrace, Trace, TraceFrame, readStackTrace } from '../record/stack-trace';
import { Bytes } from '../sinks/bytes';
import { appendJsonHeading } from '../sinks/json';
import { appendHeading } from '../sinks/text';

type Shown = Exclude<Item, { type: 'backtrace' }> | ShownBacktrace | StackTrace;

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
  const lines = bytes.length === 0 ? [] : textOf(bytes).replace(/\n$/, '').split('\n');
  return stream === 'stop'
    ? [stream]
    : lines.map((line) => `${stream === 'output' ? '' : `${stream} `}| ${printable(line)}`);
}

/** A line may be printed in several pieces. */
function joined(items: readonly Shown[]): Shown[] {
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

/** A word is a string: an address in hexadecimal, any other in unsigned decimal. */
function wordAsString(key: string, value: unknown): unknown {
  if (typeof value !== 'bigint') return value;
  return key === 'address' || key === 'offset' ? hex(value) : value.toString();
}

/** The record's lines, each with its newline: text or JSON, as its origin asks. */
export function describeRecord(record: LogRecord, symbolizer = new Symbolizer()): string {
  const { data, origin } = record;
  const trace = record.major === 0 && record.minor === 0 ? readStackTrace(data, origin.wordBits) : undefined;
  const shown = (item: Item): Shown => (item.type === 'backtrace' ? showBacktrace(item, symbolizer) : item);
  const items = trace ? [trace] : joined(readItems(data, origin.wordBits).map(shown));
  if (origin.format.json) {
    const heading = appendJsonHeading(new Bytes(), record).view().toString();
    return `${heading},"data":"${data.toString('hex')}","items":${JSON.stringify(items.map(itemJson), wordAsString)}}\n`;
  }
  const heading = appendHeading(new Bytes(), record).view().toString().trimEnd();
  return `${[heading, ...indented(items.flatMap(itemLines))].join('\n')}\n`;
}
