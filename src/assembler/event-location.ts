// Locations that name an event: tracepoints, system calls, USDT probes and clocks.
import { EVENT_NAME, LOCATION_RANGES } from '../program/operands';
import { Location } from '../program/program';
import { checkRange, evaluate, numberIn } from './expression';
import { alternatives, Mistake } from './mistake';
import { Span } from './span';

const ONE_NAME = new RegExp(`^(${EVENT_NAME})(%return)?$`, 'i');
const TWO_NAMES = new RegExp(`^(${EVENT_NAME}):(${EVENT_NAME})$`);

const SECOND = 1_000_000_000n;
const NANOSECONDS = new Map(Object.entries({ ns: 1n, us: 1000n, ms: 1_000_000n, s: SECOND }));

function parts(span: Span, pattern: RegExp, usage: string): string[] {
  const found = pattern.exec(span.text);
  if (!found) throw new Mistake(span, 'this does not name an event', `write ${usage}`);
  return found.slice(1);
}

function timer(span: Span): Location {
  const unit = /[nuµμm]?s$/i.exec(span.text)?.[0] ?? '';
  const scale = NANOSECONDS.get(unit.toLowerCase().replace(/[µμ]/, 'u'));
  if (!scale) {
    throw new Mistake(
      span,
      'a period needs a unit',
      `end it with ${alternatives([...NANOSECONDS.keys()])}: timer:100ms`,
    );
  }
  const period = evaluate(span.slice(0, -unit.length)) * scale;
  return { kind: 'timer', nanoseconds: checkRange(period, LOCATION_RANGES.nanoseconds, span, 'a period in ns') };
}

function profile(span: Span): Location {
  if (!/hz$/i.test(span.text)) throw new Mistake(span, 'a frequency needs its unit', 'end it with hz: profile:99hz');
  return { kind: 'profile', hertz: Number(numberIn(span.slice(0, -2), LOCATION_RANGES.hertz, 'a frequency')) };
}

function tracepoint(span: Span): Location {
  const [group, name] = parts(span, TWO_NAMES, 'tracepoint:GROUP:NAME');
  return { kind: 'tracepoint', group, name };
}

function rawtracepoint(span: Span): Location {
  const [name] = parts(span, /^(\w+)$/, 'rawtracepoint:NAME');
  return { kind: 'rawTracepoint', name };
}

function syscall(span: Span): Location {
  const [name, suffix] = parts(span, ONE_NAME, 'syscall:NAME or syscall:NAME%return');
  return { kind: 'syscall', name, isReturn: suffix !== undefined };
}

function usdt(span: Span): Location {
  const [provider, name] = parts(span, TWO_NAMES, 'usdt:PROVIDER:NAME');
  return { kind: 'usdt', provider, name };
}

/** The parser for what follows `prefix:`. */
export const EVENTS: ReadonlyMap<string, (span: Span) => Location> = new Map(
  Object.entries({ tracepoint, rawtracepoint, syscall, usdt, timer, profile }),
);
