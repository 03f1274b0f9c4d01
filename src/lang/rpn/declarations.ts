// The keys of the file header that shape the data area, such as `declare = latency[string]: statistic, log`.
import { declarationFault, sizeFault } from '../../model/program/check-data';
import {
  DATA_DEFAULTS,
  DATA_RANGES,
  DEFAULT_ARRAY_SIZE,
  Declaration,
  Histogram,
  MAX_DECLARATIONS,
  ProgramData,
} from '../../model/program/data';
import { Diagnostics } from '../../model/program/diagnostic';
import { INT64, wordRange } from '../../model/program/operands';
import { numberIn } from './expression';
import { DATA_KEYS, Header, Setting } from './keys';
import { alternatives, lineOf, Mistake, shown } from './mistake';
import { bytesIn, quotedBytes, expectEnd } from './quoted';
import { Span } from './span';

export const DECLARED_NAME = /^[A-Za-z_]\w*/;

export type DataHeader = Omit<ProgramData, 'texts'>;

/** What is before the first `separator`, and what is after it. */
export function splitAt(span: Span, separator: string | RegExp): [before: Span, after?: Span] {
  const found = new RegExp(separator).exec(span.text);
  return found ? [span.slice(0, found.index), span.slice(found.index + found[0].length)] : [span];
}

export function wordIn<T extends string>(span: Span, what: string, choices: readonly T[]): T {
  const chosen = choices.find((choice) => choice === span.text.toLowerCase());
  if (chosen) return chosen;
  const problem = span.text === '' ? `${what} is missing here` : `${shown(span.text)} is not ${what}`;
  throw new Mistake(span, problem, `write ${alternatives([...choices])}`);
}

function keysIn(span: Span): Declaration['keys'] {
  const keys: Declaration['keys'][number][] = [];
  for (let rest: Span | undefined = span; rest;) {
    const [type, others] = splitAt(rest, ',');
    keys.push(wordIn(type, 'the type of a key', ['number', 'string']));
    rest = others;
  }
  return keys;
}

function linearIn(span: Span): Histogram {
  const [low, rest] = splitAt(span, /\sto\s/i);
  const [high, step] = rest ? splitAt(rest, /\sby\s/i) : [];
  if (!high || !step) throw new Mistake(span, 'a linear histogram needs its range', 'write linear 0 to 100 by 10');
  const bound = (part: Span): bigint => numberIn(part, INT64, 'a linear histogram');
  return { kind: 'linear', low: bound(low), high: bound(high), step: bound(step) };
}

function optionsIn(span: Span): Partial<Declaration> {
  const [option, others] = splitAt(span, ',');
  const word = /^\w*/.exec(option.text)?.[0] ?? '';
  const value = option.slice(word.length);
  const rest = (): Partial<Declaration> => (others ? optionsIn(others) : {});
  const name = wordIn(option.slice(0, word.length), 'an option', ['size', 'wrap', 'log', 'linear', 'initial']);
  if (name === 'size') return { size: Number(numberIn(value, DATA_RANGES.size, 'size')), ...rest() };
  if (name === 'linear') return { histogram: linearIn(value), ...rest() };
  if (name === 'initial' && value.text.startsWith('"')) return { initial: bytesIn(span.slice(word.length)) };
  if (name === 'initial') return { initial: BigInt.asIntN(64, numberIn(value, wordRange(64), 'initial')), ...rest() };
  expectEnd(value);
  return { ...(name === 'wrap' ? { wraps: true } : { histogram: { kind: 'log' } }), ...rest() };
}

function declarationIn(span: Span): Declaration {
  const name = DECLARED_NAME.exec(span.text)?.[0];
  if (!name) throw new Mistake(span, "the variable's name is missing here", 'write declare = calls[string]: number');
  let rest = span.slice(name.length);
  let keys: Declaration['keys'] = [];
  if (rest.text.startsWith('[')) {
    const [list, after] = splitAt(rest.slice(1), /]/);
    if (!after) throw new Mistake(rest, 'this bracket is never closed', 'add "]"');
    [keys, rest] = [keysIn(list), after];
  }
  const [type, options] = splitAt(rest, ',');
  if (!type.text.startsWith(':')) expectEnd(type, 'a colon comes before the type, and a comma before each option');
  const value = type.text === '' ? 'number' : wordIn(type.slice(1), 'a type', ['number', 'string', 'statistic']);
  const size = keys.length > 0 ? DEFAULT_ARRAY_SIZE : 1;
  const declaration = { name, keys, value, size, wraps: false, ...(options && optionsIn(options)) };
  const fault = declarationFault(declaration);
  if (fault) throw new Mistake(span, fault);
  return declaration;
}

function declarationsIn(settings: readonly Setting[], report: Diagnostics): Declaration[] {
  const declared = new Map<string, { at: Span; declaration: Declaration }>();
  for (const { value } of settings.filter(({ key }) => key === 'declare')) {
    if (declared.size === MAX_DECLARATIONS) {
      throw report.abandon(value.at, `the file has more than ${MAX_DECLARATIONS} declarations, the limit`);
    }
    const declaration = report.attempt(() => declarationIn(value));
    if (!declaration) continue;
    const earlier = declared.get(declaration.name)?.at;
    if (earlier) report.error(value.at, `${shown(declaration.name)} is already declared, on ${lineOf(earlier, value)}`);
    else declared.set(declaration.name, { at: value, declaration });
  }
  return [...declared.values()].map(({ declaration }) => declaration);
}

/** Undefined if the header has none of these keys. */
export function readDataHeader(
  settings: readonly Setting[],
  header: Header,
  report: Diagnostics,
): DataHeader | undefined {
  const last = settings.findLast(({ key }) => DATA_KEYS.some((each) => each === key));
  if (!last) return undefined;
  const stepMax = header.number('stepmax', DATA_RANGES.stepMax);
  const data = {
    stringMax: header.number('stringmax', DATA_RANGES.stringMax) ?? DATA_DEFAULTS.stringMax,
    lockWait: header.number('lockwait', DATA_RANGES.lockWait) ?? DATA_DEFAULTS.lockWait,
    stringSlots: header.number('stringslots', DATA_RANGES.stringSlots) ?? DATA_DEFAULTS.stringSlots,
    ...(stepMax !== undefined && { stepMax }),
    declarations: declarationsIn(settings, report),
  };
  const fault = sizeFault(data);
  if (fault) report.error(last.written.at, fault);
  return data;
}

/** The value of a `declare` key. */
export function declarationText({ name, keys, value, size, wraps, histogram, initial }: Declaration): string {
  const options = [
    keys.length > 0 && `size ${size}`,
    wraps && 'wrap',
    histogram?.kind === 'linear'
      ? `linear ${histogram.low} to ${histogram.high} by ${histogram.step}`
      : histogram?.kind,
    initial !== undefined && `initial ${typeof initial === 'string' ? quotedBytes(initial) : initial}`,
  ];
  return [`${name}${keys.length > 0 ? `[${keys.join(', ')}]` : ''}: ${value}`, ...options.filter(Boolean)].join(', ');
}
