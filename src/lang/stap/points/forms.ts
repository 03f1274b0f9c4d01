// The forms that a probe point of the target can have.
import { append, lazy } from '../../../support/base/collections';
import { isGlob } from '../../../support/base/glob';
import { namesMatcher } from '../point-names';
import { Component } from '../syntax/tree';

/** A point's components by name, with no wildcards in the names. */
export type ProbePointParts = ReadonlyMap<string, Component['argument']>;

/** In a form, `(s)` is a string, `(n)` a number, and `(sn)` either. */
const PROGRAMS = ['process', 'process(sn)', 'process.library(s)', 'process(sn).library(s)'];
const RETURNS = ['.return', '.return.maxactive(n)'];
const IN_CODE = [
  ...['', '.call', '.inline', '.exported', '.call.return', '.exported.return', ...RETURNS].map(
    (suffix) => `function(sn)${suffix}`,
  ),
  'statement(sn)',
  'statement(s).nearest',
  ...['', '.call', '.return'].map((suffix) => `location(s)${suffix}`),
];

function each(fronts: readonly string[], ends: readonly string[]): string[] {
  return fronts.flatMap((start) => ends.map((end) => `${start}.${end}`));
}

const FORMS = [
  ...each(['kernel', 'module(s)', ...PROGRAMS], IN_CODE),
  ...each(PROGRAMS, ['function(sn).within(s)', 'function(sn).call.within(s)', 'statement(sn).within(s)']),
  ...each(['kernel', 'module(s)'], ['trace(s)']),
  'kernel.event(s)',
  ...each(PROGRAMS, ['mark(s)', 'provider(s).mark(s)']),
  ...each(
    ['kprobe', 'kprobe.module(s)'],
    ['', '.call', ...RETURNS].map((suffix) => `function(s)${suffix}`),
  ),
  ...each(['timer'], ['profile', 'profile.tick', 'profile.freq.hz(n)', 'jiffies(n)']),
  ...each(['perf.sw'], ['cpu_clock', 'cpu_clock.sample(n)', 'cpu_clock.hz(n)']),
  ...each(['_syscall'], ['named(s)', 'named(s).return', 'any', 'any.return']),
];

/** SystemTap lacks these, so a wildcard must not find a place a second time through them. */
const BY_NAME_ONLY = ['location', 'event'];

/** Each form is a list of names, each with the kinds of its argument. */
const formsByStart = lazy(() => {
  const byStart = new Map<string, string[][][]>();
  for (const text of FORMS) {
    const form = text.split('.').map((part) => part.split(/[()]/));
    append(byStart, form[0][0], form);
  }
  return byStart;
});

function takes(kinds: string | undefined, argument: Component['argument']): boolean {
  if (argument === undefined) return kinds === undefined;
  return kinds?.includes(typeof argument === 'string' ? 's' : 'n') ?? false;
}

export function formsMatching(components: readonly Component[]): ProbePointParts[] {
  const [{ name: first }] = components;
  // A form that starts with `_` is internal to the bundled library, so wildcards skip it.
  const candidates = isGlob(first)
    ? [...formsByStart()].flatMap(([start, forms]) => (start.startsWith('_') ? [] : forms))
    : formsByStart().get(first);
  if (!candidates) return [];
  const matching = namesMatcher(components);
  return candidates.flatMap((form) => {
    const filled = matching(form.map(([name]) => name));
    const isHidden = form.some(([name], index) => BY_NAME_ONLY.includes(name) && components[index]?.name !== name);
    const fits = !isHidden && filled?.every(({ argument }, index) => takes(form[index][1], argument));
    return filled && fits ? [new Map(filled.map(({ name, argument }) => [name, argument]))] : [];
  });
}
