// The figures that people read, in text and in the page.
import { Answer, Bucket, LOSS_NAMES, Row, Statistic } from '../answer';

const TIME_UNITS = ['ns', 'us', 'ms', 's'];

/** Three significant digits, such as `1.25 ms`. */
export function timeText(nanoseconds: number): string {
  let [value, unit] = [nanoseconds, 0];
  for (; value >= 999.5 && unit < TIME_UNITS.length - 1; unit++) value /= 1000;
  const decimals = unit === 0 || value >= 99.95 ? 0 : value >= 9.995 ? 1 : 2;
  return `${value.toFixed(decimals)} ${TIME_UNITS[unit]}`;
}

export const shareText = (part: number, whole: number): string => `${(whole && (100 * part) / whole).toFixed(1)}%`;

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

export const sumOf = (rows: readonly Row[], figure: (row: Row) => number | undefined): number =>
  rows.reduce((sum, row) => sum + (figure(row) ?? 0), 0);

/** A bucket for each power of two, from the first with a call to the last. No bucket of a tool's spans two of them. */
export function coarseBuckets(fine: readonly Bucket[]): Bucket[] {
  const counts: number[] = [];
  for (const { low, count } of fine) {
    const bits = low < 1 ? 0 : Math.floor(low).toString(2).length;
    counts[bits] = (counts[bits] ?? 0) + count;
  }
  const all = Array.from(counts, (count = 0, bits) => ({ low: bits && 2 ** (bits - 1), high: 2 ** bits - 1, count }));
  return all.slice(all.findIndex(({ count }) => count > 0));
}

export function statisticFigures({ count, min, max, sum }: Statistic): string[] {
  const figures = Object.entries({ min, max, sum }).filter(([, value]) => value !== undefined);
  return [counted(count, 'value'), ...figures.map((figure) => figure.join(' '))];
}

export function exactnessOf({ losses, caveats }: Answer): string {
  if (caveats.length > 0 || LOSS_NAMES.some((name) => losses?.[name])) return 'not exact';
  return losses ? 'exact' : 'exact if no hit was lost';
}
