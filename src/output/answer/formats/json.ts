// An answer as one JSON object on one line. `dprobes report` reads it again, so it is stored data: see docs/formats.md.
import { Row, quantileOf } from '../answer';
import type { Format } from './format';

export const ANSWER_VERSION = 1;

/** JSON.stringify leaves these as they are, though they steer a terminal or end a line for some readers. */
const UNSAFE = /[\x7f-\x9f\u2028\u2029]/g;

export const unicodeEscape = (character: string): string =>
  `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

export const jsonOf = (value: unknown): string => JSON.stringify(value).replace(UNSAFE, unicodeEscape);

/** The items as a JSON array, one piece each. */
export function* jsonArray<T>(items: Iterable<T>, shown: (item: T) => unknown = (item) => item): Iterable<string> {
  let separator = '';
  yield '[';
  for (const item of items) {
    yield separator + jsonOf(shown(item));
    separator = ',';
  }
  yield ']';
}

function shownRow(row: Row): object {
  const { key, count, max, ...rest } = row;
  return { key, count, p50: quantileOf(row, 0.5), p99: quantileOf(row, 0.99), max, ...rest };
}

export const JSON_OBJECT: Format = {
  *render({ tool, title, period, losses, caveats, statistics, rows, events }) {
    yield `${jsonOf({ version: ANSWER_VERSION, tool, title, period, losses, caveats, statistics }).slice(0, -1)},"rows":`;
    yield* jsonArray(rows, shownRow);
    yield ',"events":';
    yield* jsonArray(events);
    yield '}\n';
  },
};
