import { Extractor, Histogram, RunError, ZERO_BUCKET, bucketCount } from '../../model/program/data';
import { Placed, Statistic, WORD } from '../../model/program/data-layout';
import { Reg, Value } from './coder';
import { Expansions, Writer } from './library';
import { onVariable, valueOf } from './variables';

/** The absolute value. It is unsigned, so that the most negative number has one too. */
export function magnitude(m: Writer, value: Reg): Reg {
  const sign = m.let(value, 's>>', 63);
  return m.let(value, '^', sign, '-', sign);
}

function logBucket(m: Writer, sample: Reg): Reg {
  const [rest, bits] = [magnitude(m, sample), m.let(0)];
  for (const half of [32, 16, 8, 4, 2, 1]) {
    m.when(m.let(rest, '>>', half), '!=', 0, () => {
      m.set(rest, rest, '>>', half);
      m.add(bits, half);
    });
  }
  m.add(bits, rest);
  m.when(sample, '<', 0, () => m.set(bits, 0, '-', bits));
  return m.let(bits, '+', ZERO_BUCKET);
}

function bucketOf(m: Writer, histogram: Histogram, sample: Reg): Reg {
  if (histogram.kind === 'log') return m.get('log bucket', [sample], logBucket);
  const [low, bucket, last] = [m.constant(histogram.low), m.let(0), bucketCount(histogram) - 1];
  m.when(sample, '>=', low, () => {
    m.set(bucket, sample, '-', low, '/', m.constant(histogram.step));
    m.when(bucket, 'u>=', last, () => m.set(bucket, last - 1));
    m.add(bucket, 1);
  });
  return bucket;
}

function addSample(m: Writer, variable: Placed): void {
  const sample = m.pop();
  const bucket = variable.histogram && m.let(bucketOf(m, variable.histogram, sample), '*', WORD);
  const statistic = valueOf(m, variable, 'write');
  const keepAs = (field: number) => () => m.store([statistic, field], sample);
  m.uninterrupted(() => {
    m.when(m.addAt([statistic, Statistic.count], 1), '==', 1, () => {
      for (const field of [Statistic.min, Statistic.max]) keepAs(field)();
    });
    m.when(sample, '<', m.load([statistic, Statistic.min]), keepAs(Statistic.min));
    m.when(m.load([statistic, Statistic.max]), '<', sample, keepAs(Statistic.max));
    m.addAt([statistic, Statistic.sum], sample);
    m.addAt([statistic, Statistic.squares], m.let(sample, '*', sample));
    if (bucket) m.addAt([statistic, bucket, Statistic.buckets], 1);
  });
}

export function extract(m: Writer, extractor: Extractor, statistic: Value): Reg {
  if (extractor !== 'avg' && extractor !== 'variance') return m.load([statistic, Statistic[extractor]]);
  const [count, sum] = [m.load([statistic, Statistic.count]), m.load([statistic, Statistic.sum])];
  const size = magnitude(m, sum);
  const mean = m.let(size, '/', count);
  if (extractor === 'avg') {
    m.when(sum, '<', 0, () => m.set(mean, 0, '-', mean));
    return mean;
  }
  // (squares - sum² / count) / (count - 1), in terms whose overflows cancel.
  const rest = m.let(size, '-', m.let(mean, '*', count));
  const fraction = m.let(rest, '*', rest, '+', count, '-', 1, '/', count);
  const whole = m.let(size, '+', rest, '*', mean);
  return m.let(m.load([statistic, Statistic.squares]), '-', whole, '-', fraction, '/', m.let(count, '-', 1));
}

/** Pops the keys, and gives the address of a statistic that has samples. */
export function sampled(m: Writer, variable: Placed): Value {
  const statistic = valueOf(m, variable, 'read');
  m.when(m.load([statistic, Statistic.count]), '==', 0, () =>
    m.fail(RunError.NoSamples, 'empty aggregate', variable.index),
  );
  return statistic;
}

const extracting = (extractor: Extractor): ReturnType<typeof onVariable> =>
  onVariable((m, variable) => {
    const mayBeEmpty = extractor === 'count' || extractor === 'sum';
    m.push(extract(m, extractor, mayBeEmpty ? valueOf(m, variable, 'read') : sampled(m, variable)));
  });

export const STATISTICS: Expansions = {
  Sample: onVariable(addSample),
  StatCount: extracting('count'),
  StatSum: extracting('sum'),
  StatMin: extracting('min'),
  StatMax: extracting('max'),
  StatAvg: extracting('avg'),
  StatVariance: extracting('variance'),
  StatBucket: onVariable((m, variable) => {
    const [bucket, statistic] = [m.pop(), valueOf(m, variable, 'read')];
    m.when(bucket, 'u>=', (variable.valueSize - Statistic.buckets) / WORD, () =>
      m.fail(RunError.BadBucket, 'histogram index out of range', variable.index),
    );
    m.push(m.load([statistic, m.let(bucket, '*', WORD), Statistic.buckets]));
  }),
};
