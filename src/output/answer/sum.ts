// Adds up rows, and the answers of several intervals or machines.
import { append, ascending } from '../../support/base/collections';
import { Answer, Bucket, LOSS_NAMES, Losses, NO_LOSSES, Row, Statistic, weightOf } from './answer';

function combined(
  a: number | undefined,
  b: number | undefined,
  combine = (x: number, y: number): number => x + y,
): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : combine(a, b);
}

function sumBuckets(all: readonly Bucket[]): Bucket[] {
  const byRange = new Map<string, Bucket>();
  for (const bucket of all) {
    const range = `${bucket.low} ${bucket.high}`;
    byRange.set(range, { ...bucket, count: bucket.count + (byRange.get(range)?.count ?? 0) });
  }
  return [...byRange.values()].sort((a, b) => a.low - b.low);
}

function sumOf(rows: readonly Row[]): Row {
  const sum = rows.reduce((a, b) => ({
    ...a,
    count: a.count + b.count,
    bytes: combined(a.bytes, b.bytes),
    total: combined(a.total, b.total),
    self: combined(a.self, b.self),
    min: combined(a.min, b.min, Math.min),
    max: combined(a.max, b.max, Math.max),
  }));
  const buckets = rows.flatMap((row) => row.buckets ?? []);
  return buckets.length > 0 ? { ...sum, buckets: sumBuckets(buckets) } : sum;
}

/** One row for each key and stack, the heaviest first. */
export function sumRows(rows: Iterable<Row>): Row[] {
  const alike = new Map<string, Row[]>();
  for (const row of rows) append(alike, JSON.stringify([row.key, row.stack]), row);
  const byKey = (a: Row, b: Row): number => Number(a.key > b.key) - Number(a.key < b.key);
  return [...alike.values()].map(sumOf).sort((a, b) => weightOf(b) - weightOf(a) || byKey(a, b));
}

/** `<N` comes before `N`, and `>N` after it. */
const rankOf = (label: string): bigint =>
  3n * BigInt(label.replace(/^[<>]/, '')) + BigInt(Number(label[0] === '>') - Number(label[0] === '<'));

function sumOfStatistics(all: readonly Statistic[]): Statistic {
  const sorted = (figure: 'sum' | 'min' | 'max'): bigint[] =>
    all
      .flatMap((each) => each[figure] ?? [])
      .map(BigInt)
      .sort(ascending);
  const counts = new Map<string, number>();
  for (const { label, count } of all.flatMap(({ buckets }) => buckets))
    counts.set(label, count + (counts.get(label) ?? 0));
  const sums = sorted('sum');
  return {
    name: all[0].name,
    count: all.reduce((sum, { count }) => sum + count, 0),
    sum: sums.length > 0 ? String(sums.reduce((a, b) => a + b)) : undefined,
    min: sorted('min').at(0)?.toString(),
    max: sorted('max').at(-1)?.toString(),
    buckets: [...counts]
      .map(([label, count]) => ({ label, count }))
      .sort((a, b) => ascending(rankOf(a.label), rankOf(b.label))),
  };
}

/** One for each name; undefined if there are none. */
export function sumStatistics(all: readonly Statistic[]): Statistic[] | undefined {
  const byName = new Map<string, Statistic[]>();
  for (const each of all) append(byName, each.name, each);
  return all.length > 0 ? [...byName.values()].map(sumOfStatistics) : undefined;
}

export function sumLosses(all: readonly Losses[]): Losses {
  const sum = { ...NO_LOSSES };
  for (const losses of all) for (const name of LOSS_NAMES) sum[name] += losses[name];
  return sum;
}

/** The answers are of one tool, and there is at least one. */
export function sumAnswers(answers: readonly Answer[]): Answer {
  const losses = answers.flatMap((answer) => answer.losses ?? []);
  const events = answers.map((answer) => answer.events);
  return {
    ...answers[0],
    rows: sumRows(answers.flatMap(({ rows }) => rows)),
    events: {
      *[Symbol.iterator]() {
        for (const each of events) yield* each;
      },
    },
    statistics: sumStatistics(answers.flatMap(({ statistics = [] }) => statistics)),
    losses: losses.length > 0 ? sumLosses(losses) : undefined,
    caveats: [...new Set(answers.flatMap(({ caveats }) => caveats))],
  };
}
