// The forms that a probe point of the target can have.
import { lazy } from '../../base/collections';
import { isGlob } from '../../base/glob';
import { namesMatcher } from '../point-names';
import { Component } from '../syntax/tree';

/** A point's components by name, with no wildcards in the names. */
export type Point = ReadonlyMap<string, Component['argument']>;

/** In a form, `(s)` is a string, `(n)` a number, and `(sn)` either. */
const PROGRAMS = ['process', 'process(sn)', 'process.library(s)', 'process(sn).library(s)'];
const RETURNS = ['.return', '.return.maxactive(n)'];
const IN_CODE = [
  ...['', '.call', '.inline', '.exported', '.call.return', '.exported.return', ...RETURNS].map(
    (suffix) => `function(sn)${suffix}`,
  ),
  'statement(sn)',
  'statement(s).nearest',
];

function each(fronts: readonly string[], ends: readonly string[]): string[] {
  return fronts.flatMap((start) => ends.map((end) => `${start}.${end}`));
}

const forms = lazy(() =>
  [
    ...each(['kernel', 'module(s)', ...PROGRAMS], IN_CODE),
    ...each(['kernel', 'module(s)'], ['trace(s)']),
    ...each(PROGRAMS, ['mark(s)', 'provider(s).mark(s)']),
    ...each(
      ['kprobe', 'kprobe.module(s)'],
      ['', '.call', ...RETURNS].map((suffix) => `function(s)${suffix}`),
    ),
    ...each(['timer'], ['profile', 'profile.tick', 'profile.freq.hz(n)', 'jiffies(n)']),
    ...each(['perf.sw'], ['cpu_clock', 'cpu_clock.sample(n)', 'cpu_clock.hz(n)']),
    ...each(['_syscall'], ['named(s)', 'named(s).return', 'any', 'any.return']),
  ].map((form) => form.split('.').map((part) => part.split(/[()]/))),
);

const starts = lazy(() => new Set(forms().map(([[name]]) => name)));

function takes(kinds: string | undefined, argument: Component['argument']): boolean {
  if (argument === undefined) return kinds === undefined;
  return kinds?.includes(typeof argument === 'string' ? 's' : 'n') ?? false;
}

export function formsMatching(components: readonly Component[]): Point[] {
  const [{ name: first }] = components;
  if (!isGlob(first) && !starts().has(first)) return [];
  const matching = namesMatcher(components);
  return forms().flatMap((form) => {
    const [[start]] = form;
    // What only the library uses is never found by a wildcard.
    if (start.startsWith('_') && start !== first) return [];
    const filled = matching(form.map(([name]) => name));
    const fits = filled?.every(({ argument }, index) => takes(form[index][1], argument));
    return filled && fits ? [new Map(filled.map(({ name, argument }) => [name, argument]))] : [];
  });
}
