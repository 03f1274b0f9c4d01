// Reads and writes the locations that start with a prefix, such as `syscall:read%return`, by their rows in the table.
import {
  EVENT_NAME,
  Field,
  KIND_ROWS,
  Location,
  LocationKind,
  PROCESS_EVENTS,
  PrefixedLocation,
  ProcessEventName,
  WrittenFieldValues,
  fieldsOf,
  kindRow,
  perfEventFault,
} from '../../model/program/location';
import { LOCATION_RANGES, wordRange } from '../../model/program/operands';
import { checkRange, evaluate, numberIn } from './expression';
import { alternatives, Mistake } from './mistake';
import { Span } from './span';

type WrittenType = keyof WrittenFieldValues;

const NANOSECONDS = new Map(Object.entries({ ns: 1n, us: 1000n, ms: 1_000_000n, s: 1_000_000_000n }));

function periodIn(span: Span): bigint {
  const unit = /[nuµμm]?s$/i.exec(span.text)?.[0] ?? '';
  const scale = NANOSECONDS.get(unit.toLowerCase().replace(/[µμ]/, 'u'));
  if (!scale) {
    const hint = `end it with ${alternatives([...NANOSECONDS.keys()])}: timer:100ms`;
    throw new Mistake(span, 'a period needs a unit', hint);
  }
  const period = evaluate(span.slice(0, -unit.length)) * scale;
  return checkRange(period, LOCATION_RANGES.nanoseconds, span, 'a period in ns');
}

function frequencyIn(span: Span): number {
  if (!/hz$/i.test(span.text)) throw new Mistake(span, 'a frequency needs its unit', 'end it with hz: profile:99hz');
  return Number(numberIn(span.slice(0, -2), LOCATION_RANGES.hertz, 'a frequency'));
}

function processEventIn(span: Span): ProcessEventName {
  const event = PROCESS_EVENTS.find((name) => name === span.text.toLowerCase());
  if (event) return event;
  throw new Mistake(span, 'there is no such process event', `write ${alternatives([...PROCESS_EVENTS])}`);
}

interface FieldSyntax<Value> {
  /** A regular expression with one group. Like the result of `write`, it starts with the field's separator. */
  readonly pattern: string;
  /** How a hint shows a field that may be left out. */
  readonly optional?: string;
  read(span: Span): Value;
  write(value: Value): string;
}

const FIELD_SYNTAX: { readonly [T in WrittenType]: FieldSyntax<WrittenFieldValues[T]> } = {
  eventName: { pattern: `:(${EVENT_NAME})`, read: ({ text }) => text, write: (name) => `:${name}` },
  identifier: { pattern: String.raw`:(\w+)`, read: ({ text }) => text, write: (name) => `:${name}` },
  returnSuffix: { pattern: '(%return|)', read: ({ text }) => text !== '', write: (isSet) => (isSet ? '%return' : '') },
  period: { pattern: ':([^]*)', read: periodIn, write: (nanoseconds) => `:${nanoseconds}ns` },
  frequency: { pattern: ':([^]*)', read: frequencyIn, write: (hertz) => `:${hertz}hz` },
  word: {
    pattern: String.raw`:(0x[\da-f]+|\d+)`,
    read: (span) => checkRange(BigInt(span.text), [0n, wordRange(64)[1]], span, 'a number of an event'),
    write: (word) => `:${word}`,
  },
  hertzSuffix: {
    pattern: '(hz|)',
    optional: '[hz]',
    read: ({ text }) => text !== '',
    write: (isSet) => (isSet ? 'hz' : ''),
  },
  processEvent: { pattern: String.raw`:(\w+)`, read: processEventIn, write: (event) => `:${event}` },
  optionalProgram: {
    pattern: '(:(?:/[^/]+)+|)',
    optional: '[:/PROGRAM]',
    read: ({ text }) => text.slice(1) || undefined,
    write: (path) => (path === undefined ? '' : `:${path}`),
  },
};

function parserFor(kind: LocationKind, prefix: string, fields: [string, WrittenType][]): (span: Span) => Location {
  // The colon after the prefix is not part of the span.
  const source = fields
    .map(([, type]) => FIELD_SYNTAX[type].pattern)
    .join('')
    .slice(1);
  const names = fields
    .filter(([, type]) => type !== 'returnSuffix')
    .map(([name, type]) => FIELD_SYNTAX[type].optional ?? `:${name.toUpperCase()}`);
  const form = prefix + names.join('');
  const usage = names.length < fields.length ? `${form} or ${form}%return` : form;
  return (span) => {
    const groups = new RegExp(`^${source}$`, 'di').exec(span.text)?.indices?.slice(1);
    if (!groups) throw new Mistake(span, 'this does not name an event', `write ${usage}`);
    const values = fields.map(([name, type], index) => [name, FIELD_SYNTAX[type].read(span.slice(...groups[index]))]);
    const location: Location = { kind, ...Object.fromEntries(values.filter(([, value]) => value !== undefined)) };
    const fault = location.kind === 'perfEvent' ? perfEventFault(location) : undefined;
    if (fault) throw new Mistake(span, fault);
    return location;
  };
}

/** By prefix, the parser for what follows `prefix:`. */
export const PREFIXES: ReadonlyMap<string, (span: Span) => Location> = new Map(
  KIND_ROWS.flatMap(([kind, { prefix, fields }]) =>
    prefix ? [[prefix, parserFor(kind, prefix, Object.entries(fields) as [string, WrittenType][])]] : [],
  ),
);

function fieldText<T extends WrittenType>({ type, value }: { type: T; value: WrittenFieldValues[T] }): string {
  return FIELD_SYNTAX[type].write(value);
}

export function prefixedText(location: PrefixedLocation): string {
  const fields = fieldsOf(location) as Field<WrittenType>[];
  return kindRow(location).prefix + fields.map(fieldText).join('');
}
