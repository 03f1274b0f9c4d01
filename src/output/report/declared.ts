// Strings, arrays and statistics, as text and as JSON.
import { frameText } from '../backtrace/show';
import { NamedFrames, StackNamer } from '../backtrace/stack-values';
import { printable, quoted, textOf } from '../../support/base/text';
import { hex } from '../../support/base/words';
import { DeclaredValue, Entry, Summary } from '../../model/program/declared-values';
import { Declaration, EXTRACTORS, Histogram } from '../../model/program/data';
import { Scale, bucketLabel, drawHistogram } from '../record/histogram';

export function isSummary(value: Entry['value']): value is Summary {
  return typeof value === 'object' && 'count' in value;
}

function scaleOf(histogram: Histogram): Scale {
  return histogram.kind === 'linear' ? histogram : { low: 0n, step: 0n };
}

function extracted(summary: Summary): [string, string][] {
  return (summary.count > 0n ? EXTRACTORS : EXTRACTORS.slice(0, 2)).map((name) => [name, String(summary[name])]);
}

function entryLines({ name, histogram }: Declaration, { keys, value }: Entry): string[] {
  const shownKeys = keys.map((key) => (typeof key === 'bigint' ? key : quoted(key)));
  const start = `${printable(name)}${keys.length > 0 ? `[${shownKeys.join(', ')}]` : ''} =`;
  if (typeof value === 'bigint') return [`${start} ${value} (${hex(BigInt.asUintN(64, value))})`];
  if (!isSummary(value)) return [`${start} ${quoted(value)}`];
  const drawn = histogram && value.count > 0n ? drawHistogram(scaleOf(histogram), value.buckets).split('\n') : [];
  const figures = extracted(value).map((figure) => figure.join(' '));
  return [`${start} ${figures.join(', ')}`, ...drawn.filter(Boolean).map((line) => `  ${line}`)];
}

interface NamedStack extends NamedFrames {
  readonly text: string;
}

/** The stacks among an entry's keys and value. */
function stacksIn({ keys, value }: Entry, namer: StackNamer): NamedStack[] {
  return [...keys, value]
    .filter((each) => Buffer.isBuffer(each))
    .flatMap((text) => {
      const named = namer.framesOf(text);
      return named ? [{ text: textOf(text), ...named }] : [];
    });
}

function stackLines({ frames, cut }: NamedStack): string[] {
  const names = frames.map((frame) => printable((frame.oneOf ?? [frame]).map(frameText).join(' or ')));
  return [...names.map((name, depth) => `  #${depth} ${name}`), ...(cut === undefined ? [] : [`  cut short: ${cut}`])];
}

export function declaredLines(module: string, declared: readonly DeclaredValue[] = []): string[] {
  const namer = new StackNamer(module);
  const lines = declared.flatMap(({ declaration, entries }) =>
    entries.length > 0
      ? entries.flatMap((entry) => [...entryLines(declaration, entry), ...stacksIn(entry, namer).flatMap(stackLines)])
      : [`${printable(declaration.name)} is empty`],
  );
  const losses = declared.flatMap(({ declaration: { name }, lost }) =>
    lost ? [`${printable(name)} was full, and ${lost} of its new elements were lost; raise its size`] : [],
  );
  return [...lines, ...losses].map((line) => `  ${line}`);
}

function valueJson(value: Entry['value'], histogram?: Histogram): unknown {
  if (!isSummary(value)) return typeof value === 'bigint' ? String(value) : textOf(value);
  const { buckets } = value;
  const filled = (scale: Scale): object[] =>
    buckets.flatMap((count, index) =>
      count === 0n ? [] : [{ bucket: bucketLabel(scale, index, buckets.length), count: String(count) }],
    );
  return { ...Object.fromEntries(extracted(value)), histogram: histogram && filled(scaleOf(histogram)) };
}

/** Undefined if there are none. Numbers are strings, so each variable says which type it has. */
export function declaredJson(module: string, declared: readonly DeclaredValue[] = []): object[] | undefined {
  if (declared.length === 0) return undefined;
  const namer = new StackNamer(module);
  const contentOf = (entry: Entry, histogram?: Histogram): object => {
    const stacks = stacksIn(entry, namer);
    return { value: valueJson(entry.value, histogram), ...(stacks.length > 0 && { stacks }) };
  };
  return declared.map(({ declaration: { name, keys, value: type, histogram }, entries, lost }) => {
    if (keys.length === 0) return { name, type, ...contentOf(entries[0], histogram) };
    const elements = entries.map((entry) => ({
      keys: entry.keys.map((key) => valueJson(key)),
      ...contentOf(entry, histogram),
    }));
    return { name, type, keys, elements, ...(lost && { lost }) };
  });
}
