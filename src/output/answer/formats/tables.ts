// The tables of an answer, which both the text and the page show.
import path from 'node:path';
import { remembered } from '../../../support/base/collections';
import { printable } from '../../../support/base/text';
import { Answer, Frame, Row, quantileOf } from '../answer';
import { counted, exactnessOf, shareText, sumOf, timeText } from './figures';

/** The last column has names, and the others have figures. */
export interface Table {
  readonly headings: readonly string[];
  /** `names` has several lines for a stack, the innermost first. */
  readonly rows: readonly { readonly figures: readonly string[]; readonly names: readonly string[] }[];
}

type Column<T> = readonly [heading: string, cell: (item: T) => string];

const frameText = ({ name, module }: Frame): string => (module ? `${name} [${path.basename(module)}]` : name);

/** An empty key is a value too, where there is no stack. */
export const keyText = (key: string): string => key || '""';

function namesOf({ key, stack = [] }: Row): string[] {
  const frames = stack.map(frameText).reverse();
  return key === '' && frames.length > 0 ? frames : [keyText(key), ...frames.map((frame) => `  ${frame}`)];
}

/** A row's key and stack on one line, the innermost frame first. */
export const labelOf = (row: Row): string =>
  namesOf(row)
    .map((name) => name.trimStart())
    .join(' < ');

function tableOf<T extends Row>(rows: readonly T[], columns: readonly Column<T>[], heading?: string): Table {
  return {
    headings: [...columns.map(([name]) => name), heading ?? (rows.some(({ stack }) => stack) ? 'STACK' : 'KEY')],
    rows: rows.map((row) => ({ figures: columns.map(([, cell]) => cell(row)), names: namesOf(row).map(printable) })),
  };
}

const counts = (heading: string): Column<Row> => [heading, ({ count }) => String(count)];

function times(heading: string, timeOf: (row: Row) => number | undefined): Column<Row> {
  const cell = (time?: number): string => (time === undefined ? '-' : timeText(time));
  return [heading, (row) => cell(timeOf(row))];
}

function shares(rows: readonly Row[], figure: (row: Row) => number): Column<Row> {
  const whole = sumOf(rows, figure);
  return ['SHARE', (row) => shareText(figure(row), whole)];
}

const countOf = ({ count }: Row): number => count;
const bytesOf = ({ bytes = 0 }: Row): number => bytes;

/** The rows as they are. */
export function rowTable({ tool, rows }: Answer): Table {
  const [total, max] = [times('TOTAL', (row) => row.total), times('MAX', (row) => row.max)];
  switch (tool) {
    case 'latency': {
      const [p50, p99] = [50, 99].map((percent) => times(`P${percent}`, (row) => quantileOf(row, percent / 100)));
      return tableOf(rows, [counts('COUNT'), p50, p99, max, total]);
    }
    case 'calls':
      return tableOf(rows, [counts('CALLS'), total, times('SELF', (row) => row.self), max], 'FUNCTION');
    case 'profile':
      return tableOf(rows, [counts('SAMPLES'), shares(rows, countOf)]);
    case 'leaks':
      return tableOf(rows, [['BYTES', (row) => String(bytesOf(row))], shares(rows, bytesOf), counts('BLOCKS')]);
    case 'inject':
      return tableOf(rows, [counts('COUNT')]);
    default:
      return tableOf(rows, [counts('COUNT'), shares(rows, countOf)]);
  }
}

/** A profile's samples in each function itself, and with its callees. A recursive function counts once a sample. */
export function functionTable({ rows }: Answer): Table {
  const functions = new Map<string, { key: string; count: number; within: number }>();
  const named = (key: string): { count: number; within: number } =>
    remembered(functions, key, () => ({ key, count: 0, within: 0 }));
  for (const { key, stack, count } of rows) {
    const names = stack?.length ? stack.map(frameText) : [key];
    named(names[names.length - 1]).count += count;
    for (const name of new Set(names)) named(name).within += count;
  }
  const samples = sumOf(rows, countOf);
  return tableOf(
    [...functions.values()].sort((a, b) => b.count - a.count || b.within - a.within),
    [
      counts('SAMPLES'),
      ['SELF', ({ count }) => shareText(count, samples)],
      ['TOTAL', ({ within }) => shareText(within, samples)],
    ],
    'FUNCTION',
  );
}

/** The whole answer in a few words. */
export function summaryOf(answer: Answer): string {
  const { tool, rows, period } = answer;
  const count = sumOf(rows, countOf);
  if (tool === 'profile')
    return counted(count, 'sample') + (period ? `, about ${timeText(count * period)} of CPU time` : '');
  if (tool === 'leaks')
    return `${counted(sumOf(rows, bytesOf), 'byte')} in ${counted(count, 'block')} not freed (${exactnessOf(answer)})`;
  if (tool === 'inject')
    return `${counted(count, 'call')}, ${rows.find(({ key }) => key === 'changed')?.count ?? 0} changed`;
  return counted(count, tool === 'count' || tool === 'trace' ? 'hit' : 'call');
}
