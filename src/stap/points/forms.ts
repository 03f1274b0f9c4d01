// The forms that a probe point of the target can have.
import { lazy } from '../../base/collections';
import { globMatcher } from '../../base/glob';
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

function each(starts: readonly string[], ends: readonly string[]): string[] {
  return starts.flatMap((start) => ends.map((end) => `${start}.${end}`));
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

function takes(kinds: string | undefined, argument: Component['argument']): boolean {
  if (argument === undefined) return kinds === undefined;
  return kinds?.includes(typeof argument === 'string' ? 's' : 'n') ?? false;
}

export function formsMatching(components: readonly Component[]): Point[] {
  const matchers = components.map(({ name }) => globMatcher(name));
  const fits = ([name, kinds]: string[], index: number): boolean =>
    takes(kinds, components[index].argument) &&
    // What only the library uses is never found by a wildcard.
    (name.startsWith('_') ? name === components[index].name : matchers[index](name));
  return forms()
    .filter((form) => form.length === components.length && form.every(fits))
    .map((form) => new Map(form.map(([name], index) => [name, components[index].argument])));
}
