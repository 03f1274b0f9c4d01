// Logs a histogram for record/histogram.ts to draw, or draws it into a string in the same way.
import { BAR_WIDTH, HISTOGRAM_MARGIN, Histogram, ZERO_BUCKET, bucketCount } from '../../model/program/data';
import { Placed, Statistic, WORD } from '../../model/program/data-layout';
import { LogToken } from '../../model/program/machine';
import { Label, Reg, Value } from './coder';
import { Expansions, Writer } from './library';
import { magnitude, sampled } from './statistics';
import { appendLiteral, appendNumber, beginText, endText, fill } from './text';
import { onVariable } from './variables';

function widthOf(m: Writer, number: Value): Reg {
  return m.get('width', [number], (m, value) => {
    const [width, rest] = [m.let(value, '<', 0, '+', 1), magnitude(m, value)];
    m.while(rest, 'u>=', 10, () => {
      m.set(rest, rest, '/', 10);
      m.add(width, 1);
    });
    return width;
  });
}

function appendDecimal(m: Writer, value: Reg, width: Value): void {
  appendNumber(m, { letter: 'd', flags: '' }, value, { width, precision: -1 });
}

class Drawing {
  private readonly lastBucket: number;
  /** The buckets that are shown, and the largest count. */
  private readonly first: Reg;
  private readonly last: Reg;
  private readonly peak: Reg;

  constructor(
    private readonly m: Writer,
    private readonly histogram: Histogram,
    private readonly statistic: Value,
  ) {
    this.lastBucket = bucketCount(histogram) - 1;
    [this.first, this.last, this.peak] = [m.let(this.lastBucket), m.let(0), m.let(0)];
  }

  draw(): void {
    const { m } = this;
    m.scoped(() => this.findRange());
    const labelWidth = this.labelWidth();
    const scale = m.let(this.peak, '+', BAR_WIDTH - 1, '/', BAR_WIDTH);
    const rowWidth = m.let(widthOf(m, this.peak), '+', BAR_WIDTH + 1);
    fill(m, ' ', m.let(labelWidth, '-', 'value'.length));
    appendLiteral(m, `value |${'-'.repeat(BAR_WIDTH)} count\n`);
    const skipping = m.let(0);
    m.count(this.first, m.let(this.last, '+', 1), (bucket) => {
      const [shown, next] = [new Label(), new Label()];
      m.count(m.let(bucket, '-', HISTOGRAM_MARGIN), m.let(bucket, '+', HISTOGRAM_MARGIN + 1), (near) => {
        m.when(near, 'u<', this.lastBucket + 1, () => m.jumpIf(this.countIn(near), '!=', 0, shown));
      });
      m.set(skipping, 1);
      m.jump(next);
      m.place(shown);
      m.when(skipping, '!=', 0, () => {
        fill(m, ' ', labelWidth);
        appendLiteral(m, ' ~\n');
        m.set(skipping, 0);
      });
      this.appendLabel(bucket, labelWidth);
      const count = this.countIn(bucket);
      const bar = m.let(count, '/', scale);
      fill(m, '@', bar);
      appendDecimal(m, count, m.let(rowWidth, '-', bar));
      fill(m, '\n', 1);
      m.place(next);
    });
    fill(m, '\n', 1);
  }

  private countIn(bucket: Value): Reg {
    return this.m.load([this.statistic, this.m.let(bucket, '*', WORD), Statistic.buckets]);
  }

  private findRange(): void {
    const { m, first, last, lastBucket } = this;
    m.count(0, lastBucket + 1, (bucket) => {
      const count = this.countIn(bucket);
      m.when(count, '!=', 0, () => {
        m.atMost(first, bucket);
        m.set(last, bucket);
        m.atLeast(this.peak, count);
      });
    });
    const [floor, ceiling] = [m.let(0), m.let(lastBucket)];
    if (this.histogram.kind === 'log') {
      m.when(first, '>=', ZERO_BUCKET, () => m.set(floor, ZERO_BUCKET));
    } else {
      m.when(first, '!=', 0, () => m.set(floor, 1));
      m.when(last, '!=', lastBucket, () => m.add(ceiling, -1));
    }
    m.add(first, -HISTOGRAM_MARGIN);
    m.atLeast(first, floor);
    m.add(last, HISTOGRAM_MARGIN);
    m.atMost(last, ceiling);
  }

  /** Where the bucket would start, for a linear histogram that went on for ever. */
  private startOf(bucket: Value): Reg {
    const { m, histogram } = this;
    if (histogram.kind === 'linear') {
      return m.let(bucket, '-', 1, '*', m.constant(histogram.step), '+', m.constant(histogram.low));
    }
    const [distance, start] = [m.let(bucket, '-', ZERO_BUCKET), m.let(0)];
    m.when(distance, '!=', 0, () => m.set(start, 1, '<<', m.let(magnitude(m, distance), '-', 1)));
    m.when(distance, '<', 0, () => m.set(start, 0, '-', start));
    return start;
  }

  private labelWidth(): Reg {
    const { m, first, last } = this;
    const isLog = this.histogram.kind === 'log';
    const [low, high] = (isLog ? [first, last] : [1, m.let(last, '+', 1)]).map((each) =>
      widthOf(m, this.startOf(each)),
    );
    if (!isLog) {
      m.add(low, m.let(first, '==', 0));
      m.add(high, m.let(last, '==', this.lastBucket));
    }
    m.atLeast(low, high);
    m.atLeast(low, 'value'.length);
    return low;
  }

  private appendLabel(bucket: Reg, labelWidth: Reg): void {
    const { m } = this;
    const isOutside = (end: number): Reg => m.let(this.histogram.kind === 'log' ? -1 : end, '==', bucket);
    const [under, over] = [isOutside(0), isOutside(this.lastBucket)];
    const value = this.startOf(m.let(bucket, '+', under, '-', over));
    fill(m, ' ', m.let(labelWidth, '-', widthOf(m, value), '-', under, '-', over));
    fill(m, '<', under);
    fill(m, '>', over);
    appendDecimal(m, value, -1);
    appendLiteral(m, ' |');
  }
}

function onHistogram(
  expand: (m: Writer, histogram: Histogram, statistic: Value) => void,
): (m: Writer, operand: bigint) => void {
  return onVariable((m, variable: Placed) => {
    if (variable.histogram) expand(m, variable.histogram, sampled(m, variable));
  });
}

export const HISTOGRAMS: Expansions = {
  StatPrint: onHistogram((m, histogram, statistic) => {
    const { buffer } = m.library;
    const scale = histogram.kind === 'log' ? [0n, 0n] : [histogram.step, histogram.low];
    const size = (scale.length + bucketCount(histogram)) * WORD;
    m.library.needBuffer(size);
    scale.forEach((value, index) => m.store([buffer + index * WORD], m.constant(value)));
    m.copy(buffer + scale.length * WORD, m.let(statistic, '+', Statistic.buckets), bucketCount(histogram) * WORD);
    m.logItem(LogToken.Histogram, buffer, size, size);
  }),
  StatSprint: onHistogram((m, histogram, statistic) => {
    beginText(m);
    new Drawing(m, histogram, statistic).draw();
    endText(m);
  }),
};
