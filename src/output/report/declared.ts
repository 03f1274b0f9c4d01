// Strings, arrays and statistics, as text and as JSON.
import { frameText } from '../backtrace/show';
import { NamedFrames, StackNamer } from '../backtrace/stack-values';
import { printable, quoted, textOf } from '../../support/base/text';
import { hex } from '../../support/base/words';
import { DeclaredValue, Entry, Summary } from '../../model/program/declared-values';
import { Declaration, EXTRACTORS, Histogram } from '../../model/program/data';
import { storedBits, storedText } from '../../model/program/floats';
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

/** A number of the variable: its value at position 0, and then its keys. */
export function numberText({ floats }: Declaration, position: number, word: bigint): string {
  const stored = floats?.at(position);
  return stored ? storedText(stored, word) : String(word);
}

function entryLines(declaration: Declaration, { keys, value }: Entry): string[] {
  const { name, histogram, floats } = declaration;
  const shownKeys = keys.map((key, index) =>
    typeof key === 'bigint' ? numberText(declaration, index + 1, key) : quoted(key),
  );
  const start = `${printable(name)}${keys.length > 0 ? `[${shownKeys.join(', ')}]` : ''} =`;
  if (typeof value === 'bigint') {
    const bits = floats?.[0] ? storedBits(floats[0], value) : value;
    return [`${start} ${numberText(declaration, 0, value)} (${hex(BigInt.asUintN(64, bits))})`];
  }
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

function valueJson(declaration: Declaration, position: number, value: Entry['value']): unknown {
  if (!isSummary(value)) return typeof value === 'bigint' ? numberText(declaration, position, value) : textOf(value);
  const { histogram } = declaration;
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
  const contentOf = (entry: Entry, declaration: Declaration): object => {
    const stacks = stacksIn(entry, namer);
    return { value: valueJson(declaration, 0, entry.value), ...(stacks.length > 0 && { stacks }) };
  };
  return declared.map(({ declaration, entries, lost }) => {
    const { name, value, floats } = declaration;
    const [type, ...keys] = [value, ...declaration.keys].map((plain, position) => floats?.at(position)?.type ?? plain);
    if (keys.length === 0) return { name, type, ...contentOf(entries[0], declaration) };
    const elements = entries.map((entry) => ({
      keys: entry.keys.map((key, index) => valueJson(declaration, index + 1, key)),
      ...contentOf(entry, declaration),
    }));
    return { name, type, keys, elements, ...(lost && { lost }) };
  });
}
