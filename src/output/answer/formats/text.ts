// An answer for a person at a terminal. Losses and caveats are not here, since they go to standard error.
import { printable } from '../../../support/base/text';
import { Answer, Row, Statistic, TimedEvent, ToolName } from '../answer';
import { byThread } from './by-thread';
import { coarseBuckets, counted, statisticFigures, timeText } from './figures';
import type { Format } from './format';
import { Table, functionTable, labelOf, rowTable, summaryOf } from './tables';

const BAR_WIDTH = 40;
const TIME_WIDTH = '1.00 ms'.length;
const TID_WIDTH = 7;
/** A deeper call shows its depth as a number, or a deep recursion would fill the disk with spaces. */
const DEEPEST_INDENT = 60;
const SHOWN = { functions: 20, profileStacks: 5, leakStacks: 20 };

function eventLine({ name, time, duration, tid, depth, values, source }: TimedEvent): string {
  const what = printable(values ? `${name} ${values}` : name);
  const took = (duration === undefined ? '-' : timeText(duration)).padStart(TIME_WIDTH);
  const thread = (source ? `${printable(source)}:${tid}` : String(tid)).padStart(TID_WIDTH);
  if (depth === undefined)
    return `${(time / 1e9).toFixed(6)} ${thread}  ${duration === undefined ? '' : `${took}  `}${what}\n`;
  const indent = '  '.repeat(Math.max(0, Math.min(depth, DEEPEST_INDENT)));
  return `${thread}  ${took}  ${indent}${depth > DEEPEST_INDENT ? `[${depth}] ` : ''}${what}\n`;
}

function* tableLines({ headings, rows: all }: Table, limit = Infinity, noun = 'stack'): Iterable<string> {
  const rows = all.slice(0, limit);
  const widths = headings
    .slice(0, -1)
    .map(({ length }, column) =>
      rows.reduce((widest, { figures }) => Math.max(widest, figures[column].length), length),
    );
  const line = (figures: readonly string[], name: string): string =>
    `${widths.map((width, column) => (figures[column] ?? '').padStart(width)).join('  ')}  ${name}\n`;
  yield line(headings, headings[widths.length]);
  for (const [index, { figures, names }] of rows.entries()) {
    if (index > 0 && rows[index - 1].names.length > 1) yield '\n';
    yield* names.map((name, nth) => line(nth === 0 ? figures : [], name));
  }
  if (all.length > limit) yield `and ${counted(all.length - limit, `more ${noun}`)}; the other formats have them all\n`;
}

function* histogramLines(row: Row): Iterable<string> {
  const buckets = coarseBuckets(row.buckets ?? []);
  if (buckets.length === 0) return;
  const peak = Math.max(...buckets.map(({ count }) => count));
  yield `\n${printable(labelOf(row))}\n`;
  const isInGap = (index: number): boolean => [-1, 0, 1].every((step) => buckets[index + step]?.count === 0);
  for (const [index, { low, high, count }] of buckets.entries()) {
    if (isInGap(index)) {
      if (!isInGap(index - 1)) yield `  ${' '.repeat(TIME_WIDTH)} ..\n`;
      continue;
    }
    const range = [low, high + 1].map((time) => timeText(time).padStart(TIME_WIDTH)).join(' .. ');
    const bar = '@'.repeat(Math.ceil((BAR_WIDTH * count) / peak));
    yield `  ${range}  ${String(count).padStart(String(peak).length)} |${bar}\n`;
  }
}

function* statisticLines(statistic: Statistic): Iterable<string> {
  const { name, buckets } = statistic;
  const peak = buckets.reduce((most, { count }) => Math.max(most, count), 1);
  const width = buckets.reduce((widest, { label }) => Math.max(widest, label.length), 0);
  yield `\n${printable(name)}: ${statisticFigures(statistic).join(', ')}\n`;
  for (const { label, count } of buckets) {
    const bar = '@'.repeat(Math.ceil((BAR_WIDTH * count) / peak));
    yield `  ${label.padStart(width)}  ${String(count).padStart(String(peak).length)} |${bar}\n`;
  }
}

function* rowLines(answer: Answer): Iterable<string> {
  if (answer.rows.length === 0) yield `${summaryOf(answer)}\n`;
  else yield* tableLines(rowTable(answer));
}

/** What follows the events. */
const REPORTS: Readonly<Record<ToolName, (answer: Answer) => Iterable<string>>> = {
  trace: () => [],
  count: rowLines,
  calls: rowLines,
  *inject(answer) {
    if (answer.rows.length > 0) yield* tableLines(rowTable(answer));
    yield `${summaryOf(answer)}\n`;
  },
  *latency(answer) {
    yield* rowLines(answer);
    for (const row of answer.rows) yield* histogramLines(row);
  },
  *profile(answer) {
    yield `${summaryOf(answer)}\n`;
    if (answer.rows.length === 0) return;
    yield* ['\n', ...tableLines(functionTable(answer), SHOWN.functions, 'function')];
    yield* ['\n', ...tableLines(rowTable(answer), SHOWN.profileStacks)];
  },
  *leaks(answer) {
    yield `${summaryOf(answer)}\n`;
    if (answer.rows.length > 0) yield* ['\n', ...tableLines(rowTable(answer), SHOWN.leakStacks)];
  },
};

export const TEXT: Format = {
  *render(answer) {
    const { tool, events } = answer;
    let hasEvents = false;
    for (const event of tool === 'calls' ? byThread(events) : events) {
      if (!hasEvents && tool === 'calls')
        yield `${'TID'.padStart(TID_WIDTH)}  ${'TIME'.padStart(TIME_WIDTH)}  FUNCTION\n`;
      hasEvents = true;
      yield eventLine(event);
    }
    if (hasEvents && tool !== 'trace') yield '\n';
    yield* REPORTS[tool](answer);
    for (const statistic of answer.statistics ?? []) yield* statisticLines(statistic);
  },
  liveLine: eventLine,
};
