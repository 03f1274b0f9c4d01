// What the counters and variables of a bundle, or of a log's summary, add to an answer. Their JSON is not trusted.
import path from 'node:path';
import { UserError } from '../../../support/base/errors';
import { listOf, matching, optional, shaped, text } from '../../../support/base/shapes';
import { ProbeStatus } from '../../../model/program/binding';
import { StackFrame } from '../../record/backtrace';
import { ShownFrame } from '../../backtrace/show';
import { parseStack } from '../../backtrace/stack-text';
import { isRefused } from '../../report/report';
import { CountedModule, CountedProbe, Manifest, address, areCounters } from '../../bundle/manifest';
import { Frame, LOSS_NAMES, Losses, NO_LOSSES, Row, Statistic } from '../answer';
import { CUT_FRAME } from '../lines';
import { bucketLabel, decimal } from './json-answer';

export type Counters = Manifest['counters'];

/** These are as `declaredJson` in src/output/report/declared.ts writes them. */
interface Summary extends Pick<Statistic, 'sum' | 'min' | 'max'> {
  readonly count: string;
  readonly histogram?: readonly { readonly bucket: string; readonly count: string }[];
}
type NamedFrame = Pick<ShownFrame, 'symbol' | 'module' | 'buildId' | 'offset'>;
interface Element {
  readonly keys?: readonly string[];
  readonly value?: unknown;
  readonly stacks?: readonly { readonly text: string; readonly frames: readonly NamedFrame[] }[];
}
interface Variable extends Element {
  readonly name: string;
  readonly elements?: readonly Element[];
}

const unsigned = matching(/^\d{1,20}$/);
const isSummary = shaped<Summary>({
  ...{ count: unsigned, sum: decimal, min: optional(decimal), max: optional(decimal) },
  histogram: optional(listOf(shaped({ bucket: bucketLabel, count: unsigned }))),
});
const frame = shaped<NamedFrame>({
  ...{ symbol: optional(text), module: optional(text), offset: optional(address) },
  buildId: optional(matching(/^[\da-f]{1,128}$/)),
});
const ELEMENT = {
  keys: optional(listOf(text)),
  value: (): boolean => true,
  stacks: optional(listOf(shaped({ text, frames: listOf(frame) }))),
};
const isVariable = shaped<Variable>({ ...ELEMENT, name: text, elements: optional(listOf(shaped<Element>(ELEMENT))) });

function figureOf(probe: CountedProbe, name: string): number {
  const value: unknown = Reflect.get(probe, name);
  return typeof value === 'number' && value >= 0 && value < 2 ** 64 ? value : 0;
}

export function checkedCounters(json: unknown): Counters {
  if (areCounters(json) && (json as Counters).modules.every(({ declared = [] }) => declared.every(isVariable)))
    return json as Counters;
  throw new UserError('its counters are damaged; have it sent again');
}

export const probesOf = ({ modules }: Counters): CountedProbe[] => modules.flatMap(({ probes }) => probes);

export function lossesOf(counters: Counters): Losses {
  const losses = { ...NO_LOSSES };
  for (const probe of probesOf(counters)) for (const name of LOSS_NAMES) losses[name] += figureOf(probe, name);
  return losses;
}

export function refusalsOf(counters: Counters): string[] {
  const refused = probesOf(counters).filter(({ status }) => isRefused({ status: status as ProbeStatus }));
  if (refused.length === 0) return [];
  return [`${refused.length} of its probes could not be applied, such as ${refused[0].location}: ${refused[0].status}`];
}

export function hitRowsOf(counters: Counters): Row[] {
  return probesOf(counters)
    .map((probe) => ({ key: probe.location, count: figureOf(probe, 'hits') }))
    .filter(({ count }) => count > 0);
}

function elementsOf({ declared = [] }: CountedModule): (Element & { name: string })[] {
  return (declared as Variable[]).flatMap(
    ({ name, elements, value }) => elements?.map((element) => ({ ...element, name })) ?? { name, value },
  );
}

export function statisticsOf({ modules }: Counters): Statistic[] {
  return modules.flatMap((module) => {
    const owner = ` in ${path.basename(module.name)}`;
    const ofHist = (module.histograms ?? []).map(({ name, buckets: stored }) => {
      const buckets = stored.map(({ from, count }) => ({ label: from ?? '<0', count: Number(count) }));
      return { name: name + owner, count: buckets.reduce((sum, { count }) => sum + count, 0), buckets };
    });
    const declared = elementsOf(module).flatMap(({ name, keys, value }) => {
      if (!isSummary(value)) return [];
      const { count, sum, min, max, histogram = [] } = value as Summary;
      const buckets = histogram.map((each) => ({ label: each.bucket, count: Number(each.count) }));
      return {
        name: `${name}${keys ? `[${keys.join(', ')}]` : ''}${owner}`,
        count: Number(count),
        sum,
        min,
        max,
        buckets,
      };
    });
    return [...ofHist, ...declared];
  });
}

/** The numbers that are kept by stack, each under its variable's name. `framesOf` names a frame that has no name yet. */
export function stackRowsOf({ modules }: Counters, framesOf: (frame: StackFrame) => Frame[]): Row[] {
  return modules.flatMap(elementsOf).flatMap(({ name, keys = [], value, stacks = [] }) => {
    const stackText = keys.find((key) => key.includes(' ') && parseStack(key));
    const parsed = stackText === undefined ? undefined : parseStack(stackText);
    if (!parsed || !unsigned(value)) return [];
    const named = stacks.find((each) => each.text === stackText)?.frames;
    const frames = parsed.addresses.flatMap((at, depth) => {
      const { symbol, module = '', buildId, offset } = named?.at(depth) ?? {};
      if (symbol !== undefined) return { name: symbol, module };
      if (!buildId || !offset) return framesOf({ kind: 'address', address: at });
      const file = { path: Buffer.from(module).toString('latin1'), buildId };
      return framesOf({ kind: 'file', file, offset: BigInt(offset), isReturn: depth > 0 });
    });
    const key = [name, ...keys.filter((each) => each !== stackText)].join(' ');
    return { key, stack: [...frames, ...(parsed.cut ? [CUT_FRAME] : [])].reverse(), count: Number(value) };
  });
}
