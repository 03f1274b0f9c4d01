// Counters and variables in Prometheus's text format.
import { append } from '../../support/base/collections';
import { printable, textOf } from '../../support/base/text';
import { DeclaredValue, Summary } from '../../model/program/declared-values';
import { COUNTER_NAMES, ModuleReport } from './report';
import { Histogram, ZERO_BUCKET } from '../../model/program/data';
import { bucketFloor } from '../../model/program/machine';
import { escaped } from '../record/escapes';
import { Report } from './counters';
import { isSummary, numberText } from './declared';

export interface SetReport extends Report {
  readonly set: string;
  readonly endsAt?: number;
}

const FAMILIES = {
  probes: ['gauge', 'Probes that are inserted, active or not.'],
  set_end_timestamp_seconds: ['gauge', 'When the set removes itself.'],
  probe_active: ['gauge', '1 if the probe is ACTIVE, else 0.'],
  hits_total: ['counter', 'Runs of the handler.'],
  records_total: ['counter', 'Records that were delivered.'],
  aborts_total: ['counter', 'Runs that ended with no record.'],
  dropped_total: ['counter', 'Records that were lost.'],
  missed_total: ['counter', 'Hits at which the handler could not run.'],
  faults_total: ['counter', 'Runs that an exception ended.'],
  overruns_total: ['counter', 'Runs that were ended for taking too long.'],
  overwritten_total: ['counter', 'Records that the flight recorder gave up for newer ones.'],
  held: ['gauge', 'Records that the flight recorder has now.'],
  local_variable: ['gauge', "A module's variable, unsigned."],
  global_variable: ['gauge', "A set's variable, unsigned."],
  hist: ['histogram', 'The values that the hist instruction was given.'],
  variable: ['gauge', 'A declared number, or an element of an array of them.'],
  string_info: ['gauge', 'A declared string, in the label "value".'],
  statistic: ['histogram', 'The samples of a declared statistic.'],
  statistic_minimum: ['gauge', 'The smallest sample of a statistic.'],
  statistic_maximum: ['gauge', 'The largest sample of a statistic.'],
} as const;

type Family = keyof typeof FAMILIES;
type Labels = Readonly<Record<string, string | number | bigint | Buffer>>;

function labelText(value: Labels[string]): string {
  // No two keys of an array may become the same label, so a backslash is doubled and each escape is a byte.
  const escape = (raw: string): string => raw.replaceAll('\\', '\\\\').replace(/\p{Cc}/gu, escaped);
  const text = Buffer.isBuffer(value) ? textOf(value, escape) : String(value);
  return printable(text).replace(/["\\]/g, '\\$&');
}

/** The highest value in a bucket of a statistic; undefined if it has no bound. */
function ceilingOf(histogram: Histogram, bucket: number, buckets: number): bigint | undefined {
  if (histogram.kind === 'linear') {
    return bucket === buckets - 1 ? undefined : histogram.low + BigInt(bucket) * histogram.step - 1n;
  }
  const distance = BigInt(bucket - ZERO_BUCKET);
  return distance < 0n ? -(1n << (-distance - 1n)) : (1n << distance) - 1n;
}

class Exposition {
  private readonly lines = new Map<Family, string[]>();

  add(family: Family, labels: Labels, value: number | bigint | string, suffix = ''): void {
    const pairs = Object.entries(labels).map(([name, label]) => `${name}="${labelText(label)}"`);
    append(this.lines, family, `dprobes_${family}${suffix}{${pairs.join(',')}} ${value}`);
  }

  /** Adds empty buckets too: `increase()` misses the first values of a series that appears between two scrapes. */
  addBuckets(
    family: Family,
    labels: Labels,
    counts: readonly bigint[],
    ceiling: (bucket: number) => bigint | undefined,
    total = counts.reduce((sum, count) => sum + count, 0n),
  ): void {
    let below = 0n;
    for (const [bucket, count] of counts.entries()) {
      below += count;
      const le = ceiling(bucket);
      if (le !== undefined) this.add(family, { ...labels, le }, below, '_bucket');
    }
    this.add(family, { ...labels, le: '+Inf' }, total, '_bucket');
    this.add(family, labels, total, '_count');
  }

  text(): string {
    const families = [...this.lines].map(([family, lines]) => {
      const [type, help] = FAMILIES[family];
      return `# HELP dprobes_${family} ${help}\n# TYPE dprobes_${family} ${type}\n${lines.join('\n')}\n`;
    });
    return families.join('');
  }
}

function addStatistic(out: Exposition, labels: Labels, summary: Summary, histogram?: Histogram): void {
  const { buckets, count, sum, min, max } = summary;
  out.addBuckets('statistic', labels, buckets, (at) => histogram && ceilingOf(histogram, at, buckets.length), count);
  out.add('statistic', labels, sum, '_sum');
  if (count === 0n) return;
  out.add('statistic_minimum', labels, min);
  out.add('statistic_maximum', labels, max);
}

function sampleText(number: string): string {
  return number
    .replace(/^-?nan/, 'NaN')
    .replace(/^inf/, '+Inf')
    .replace(/^-inf/, '-Inf');
}

function addDeclared(out: Exposition, owner: Labels, { declaration, entries }: DeclaredValue): void {
  for (const { keys, value } of entries) {
    const keyLabels = Object.fromEntries(
      keys.map((key, index) => [
        `key${index + 1}`,
        typeof key === 'bigint' ? numberText(declaration, index + 1, key) : key,
      ]),
    );
    const labels = { ...owner, name: declaration.name, ...keyLabels };
    if (isSummary(value)) addStatistic(out, labels, value, declaration.histogram);
    else if (typeof value === 'bigint') out.add('variable', labels, sampleText(numberText(declaration, 0, value)));
    else out.add('string_info', { ...labels, value }, 1);
  }
}

function addModule(out: Exposition, set: string, module: ModuleReport): void {
  const owner = { set, module: module.name };
  for (const [index, { location, major, minor, status, counters }] of module.places.entries()) {
    const labels = { ...owner, probe: index + 1, location, major, minor };
    out.add('probe_active', labels, Number(status === 'ACTIVE'));
    for (const name of COUNTER_NAMES) out.add(name === 'held' ? name : `${name}_total`, labels, counters[name]);
  }
  for (const [index, value] of module.locals.entries()) out.add('local_variable', { ...owner, index }, value);
  for (const { name, counts } of module.histograms ?? []) {
    const ceiling = (bucket: number): bigint | undefined =>
      bucket + 1 < counts.length ? (bucketFloor(bucket + 1) ?? 0n) - 1n : undefined;
    out.addBuckets('hist', { ...owner, name }, counts, ceiling);
  }
  for (const declared of module.declared ?? []) addDeclared(out, owner, declared);
}

export function metricsText(sets: readonly SetReport[]): string {
  const out = new Exposition();
  for (const { set, endsAt, globals, modules } of sets) {
    const placeCount = modules.reduce((sum, { places }) => sum + places.length, 0);
    out.add('probes', { set }, placeCount);
    if (endsAt !== undefined) out.add('set_end_timestamp_seconds', { set }, endsAt / 1000);
    for (const module of modules) addModule(out, set, module);
    for (const [index, value] of globals.entries()) out.add('global_variable', { set, index }, value);
  }
  return out.text();
}
