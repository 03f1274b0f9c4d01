// A profile.proto in gzip, as pprof reads it.
import { gzipSync } from 'node:zlib';
import { FunctionInput, LocationInput, MappingInput, Profile, StringTable, ValueTypeInput } from 'pprof-format';
import { remembered } from '../../../support/base/collections';
import { printable } from '../../../support/base/text';
import { Answer, Frame, lossTexts } from '../answer';
import type { Format } from './format';
import { StackNode, UNITS, nodesBelow, stackTree } from './stacks';

interface Measure {
  readonly type: string;
  readonly unit: string;
  readonly of: (node: StackNode) => number;
}

/** pprof shows the last unless it is told otherwise. The names are those of Go's own profiles, which viewers know. */
function measuresOf({ tool, period }: Answer): Measure[] {
  const counts = (type: string): Measure => ({ type, unit: 'count', of: ({ count }) => count });
  const weights = (type: string, unit: string, scale = 1): Measure => ({
    type,
    unit,
    of: ({ weight }) => weight * scale,
  });
  switch (UNITS[tool]) {
    case 'sample':
      return [counts('samples'), ...(period ? [weights('cpu', 'nanoseconds', period)] : [])];
    case 'byte':
      return [counts('inuse_objects'), weights('inuse_space', 'bytes')];
    case 'nanosecond':
      return [counts('calls'), weights('wall', 'nanoseconds')];
    case 'hit':
      return [counts('hits')];
  }
}

function commentsOf({ tool, title, losses, caveats }: Answer): string[] {
  const lost = lossTexts(losses);
  return [`dprobes ${tool} ${title}`.trim(), ...(lost.length > 0 ? [`losses: ${lost.join(' ')}`] : []), ...caveats];
}

function profileOf(answer: Answer): Profile {
  const stringTable = new StringTable();
  // pprof prints these texts as they are.
  const indexOf = (text: string): number => stringTable.dedup(printable(text));
  const typeOf = (type: string, unit: string): ValueTypeInput => ({ type: indexOf(type), unit: indexOf(unit) });
  const mappings = new Map<string, MappingInput>();
  const functions: FunctionInput[] = [];
  const locations: LocationInput[] = [];
  const ids = new Map<string, number>();

  function addLocation({ name, module = '' }: Frame): number {
    const id = locations.length + 1;
    // With `hasFunctions`, pprof does not look for the file to name the frames again.
    const make = (): MappingInput => ({ id: mappings.size + 1, filename: indexOf(module), hasFunctions: true });
    functions.push({ id, name: indexOf(name) });
    locations.push({ id, mappingId: remembered(mappings, module, make).id, line: [{ functionId: id }] });
    return id;
  }

  const idOf = (frame: Frame): number => remembered(ids, `${frame.name}\0${frame.module}`, () => addLocation(frame));
  const measures = measuresOf(answer);
  const sample = nodesBelow(stackTree(answer))
    .filter(({ count, weight }) => count > 0 || weight > 0)
    .map((node) => ({
      locationId: node.stack.map(idOf).reverse(),
      value: measures.map(({ of }) => Math.round(of(node))),
    }));
  return new Profile({
    ...{ stringTable, sample, function: functions, location: locations, mapping: [...mappings.values()] },
    sampleType: measures.map(({ type, unit }) => typeOf(type, unit)),
    comment: commentsOf(answer).map(indexOf),
    ...(answer.period ? { period: Math.round(answer.period), periodType: typeOf('cpu', 'nanoseconds') } : {}),
  });
}

export const PPROF: Format = {
  render: (answer) => [gzipSync(profileOf(answer).encode())],
};
