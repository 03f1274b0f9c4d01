// What `hist` has counted, as text and as JSON.
import { printable } from '../../support/base/text';
import { HistogramCounts } from './report';
import { BAR_WIDTH } from '../../model/program/data';
import { bucketFloor } from '../../model/program/machine';

interface Bucket {
  /** Undefined for the negative values. */
  readonly from?: bigint;
  readonly count: bigint;
}

/** From the first to the last that has counted anything. */
function usedBuckets(counts: readonly bigint[]): Bucket[] {
  const buckets = counts.map((count, bucket) => ({ from: bucketFloor(bucket), count }));
  return buckets.slice(Math.max(0, counts.findIndex(Boolean)), counts.findLastIndex(Boolean) + 1);
}

function drawn(buckets: readonly Bucket[]): string[] {
  const labels = buckets.map(({ from }) => String(from ?? '<0'));
  const width = labels.reduce((most, { length }) => Math.max(most, length), 'from'.length);
  const peak = buckets.reduce((most, { count }) => (count > most ? count : most), 0n);
  const rows = buckets.map(({ count }, row) => {
    const bar = '@'.repeat(Number((count * BigInt(BAR_WIDTH) + peak - 1n) / peak));
    return `${labels[row].padStart(width)} |${bar.padEnd(BAR_WIDTH)} ${String(count).padStart(String(peak).length)}`;
  });
  return [`${'from'.padStart(width)} |${'-'.repeat(BAR_WIDTH)} count`, ...rows];
}

export function bucketLines(name: string, buckets: readonly Bucket[]): string[] {
  const total = buckets.reduce((sum, { count }) => sum + count, 0n);
  const rows = total > 0n ? drawn(buckets) : [];
  return [
    `  hist ${printable(name)}: ${total} ${total === 1n ? 'value' : 'values'}`,
    ...rows.map((row) => `    ${row}`),
  ];
}

export function histogramLines(histograms: readonly HistogramCounts[] = []): string[] {
  return histograms.flatMap(({ name, counts }) => bucketLines(name, usedBuckets(counts)));
}

/** Undefined if there are none. */
export function histogramsJson(histograms: readonly HistogramCounts[] = []): object[] | undefined {
  if (histograms.length === 0) return undefined;
  return histograms.map(({ name, counts }) => ({
    name,
    buckets: usedBuckets(counts).map(({ from, count }) => ({ from: from?.toString() ?? null, count: String(count) })),
  }));
}
