// Draws a histogram as SystemTap does.
import { BAR_WIDTH, HISTOGRAM_MARGIN, ZERO_BUCKET } from '../../model/program/data';

/** With a `step` of 0 it is a log histogram. */
export interface Scale {
  readonly low: bigint;
  readonly step: bigint;
}

/** The value at which a bucket starts, or `<low` and `>high` for the two ends of a linear histogram. */
export function bucketLabel({ low, step }: Scale, bucket: number, buckets: number): string {
  if (step === 0n) {
    const distance = bucket - ZERO_BUCKET;
    return String(distance === 0 ? 0 : BigInt(Math.sign(distance)) << BigInt(Math.abs(distance) - 1));
  }
  if (bucket === 0) return `<${low}`;
  return bucket === buckets - 1 ? `>${low + BigInt(bucket - 2) * step}` : String(low + BigInt(bucket - 1) * step);
}

/** The first and last bucket to show. */
function rangeOf({ step }: Scale, counts: readonly bigint[]): [first: number, last: number] {
  const [first, last] = [counts.findIndex(Boolean), counts.findLastIndex(Boolean)];
  const end = counts.length - 1;
  const floor = step === 0n ? (first < ZERO_BUCKET ? 0 : ZERO_BUCKET) : Math.min(first, 1);
  const ceiling = step === 0n ? end : Math.max(last, end - 1);
  return [Math.max(first - HISTOGRAM_MARGIN, floor), Math.min(last + HISTOGRAM_MARGIN, ceiling)];
}

function labelWidth(scale: Scale, first: number, last: number, buckets: number): number {
  const { low, step } = scale;
  const widest =
    step === 0n
      ? [first, last].map((bucket) => bucketLabel(scale, bucket, buckets))
      : [`${first === 0 ? '<' : ''}${low}`, `${last === buckets - 1 ? '>' : ''}${low + BigInt(last) * step}`];
  return Math.max('value'.length, ...widest.map(({ length }) => length));
}

/** Some count must not be 0. */
export function drawHistogram(scale: Scale, counts: readonly bigint[]): string {
  const [first, last] = rangeOf(scale, counts);
  const width = labelWidth(scale, first, last, counts.length);
  const peak = counts.reduce((most, count) => (count > most ? count : most));
  const unit = (peak + BigInt(BAR_WIDTH - 1)) / BigInt(BAR_WIDTH);
  const isShown = (bucket: number): boolean =>
    counts.slice(Math.max(0, bucket - HISTOGRAM_MARGIN), bucket + HISTOGRAM_MARGIN + 1).some(Boolean);
  let text = `${'value'.padStart(width)} |${'-'.repeat(BAR_WIDTH)} count\n`;
  for (let bucket = first; bucket <= last; bucket++) {
    if (!isShown(bucket)) continue;
    if (bucket > first && !isShown(bucket - 1)) text += `${' '.repeat(width)} ~\n`;
    const bar = '@'.repeat(Number(counts[bucket] / unit)).padEnd(BAR_WIDTH);
    const count = String(counts[bucket]).padStart(String(peak).length);
    text += `${bucketLabel(scale, bucket, counts.length).padStart(width)} |${bar} ${count}\n`;
  }
  return `${text}\n`;
}
