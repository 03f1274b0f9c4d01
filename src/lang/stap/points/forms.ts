// The forms that a probe point of the target can have.
import { append, lazy } from '../../../support/base/collections';
import { isGlob } from '../../../support/base/glob';
import { namesMatcher, pointText } from '../point-names';
import { Component } from '../syntax/tree';
import { HOST_FORMS } from './host';
import { NAMED_PERF_EVENTS } from './perf-names';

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

const CALLEES = ['callee(s)', 'callees', 'callees(n)'].flatMap((each) => [each, `${each}.call`, `${each}.return`]);
const WATCHES = each(['data(sn)', 'data(sn).length(n)'], ['write', 'rw']);
const LIFE = ['begin', 'end', 'thread.begin', 'thread.end', 'syscall', 'syscall.return'];

function perfForms(): string[] {
  const events = [...NAMED_PERF_EVENTS.keys(), 'type(n).config(n)'].map((name) => `perf.${name}`);
  const [rates, programs] = [
    ['sample(n)', 'hz(n)'],
    ['process', 'process(s)'],
  ];
  const ends = [...rates, ...programs, ...each(rates, programs), ...each(programs, rates)];
  return [...events, ...each(events, [...ends, 'counter(s)', ...each(programs, ['counter(s)'])])];
}

const forms = (): string[] => [
  ...each(['kernel', 'module(s)', ...PROGRAMS], [...IN_CODE, ...each(['function(s)'], ['label(s)', ...CALLEES])]),
  ...each(PROGRAMS, ['function(sn).within(s)', 'function(sn).call.within(s)', 'statement(sn).within(s)']),
  ...each(['kernel', 'kprobe', 'process', 'process(n)'], ['statement(n).absolute']),
  ...each(['kernel', 'process', 'process(sn)'], WATCHES),
  ...each(['kernel', 'module(s)'], ['trace(s)']),
  'kernel.event(s)',
  ...each(PROGRAMS, ['mark(s)', 'provider(s).mark(s)', 'plt', 'plt(s)', 'plt.return', 'plt(s).return']),
  ...each(['process', 'process(sn)'], LIFE),
  ...each(
    ['kprobe', 'kprobe.module(s)'],
    ['', '.call', ...RETURNS].map((suffix) => `function(s)${suffix}`),
  ),
  ...each(['timer'], ['profile', 'profile.tick', 'profile.freq.hz(n)', 'jiffies(n)']),
  ...each(['_syscall'], ['named(s)', 'named(s).return', 'any', 'any.return']),
];

/** Every form that a script can write, with one kind for each argument. */
export function publicForms(): string[] {
  const spelled = (form: string): string[] =>
    form.includes('(sn)')
      ? ['(s)', '(n)'].flatMap((kind) => spelled(form.replace('(sn)', kind)))
      : [form.replaceAll('(s)', '(string)').replaceAll('(n)', '(number)')];
  return [...forms(), ...perfForms(), ...HOST_FORMS].filter((form) => !form.startsWith('_')).flatMap(spelled);
}

/** A wildcard must not find a place a second time through one of these, nor add other functions to the one it names. */
const BY_NAME_ONLY = ['location', 'event', 'callee', 'callees', 'label', 'plt', 'data', 'absolute'];

/** Each form is a list of names, each with the kinds of its argument. */
function byStart(texts: readonly string[]): Map<string, string[][][]> {
  const grouped = new Map<string, string[][][]>();
  for (const text of texts) {
    const form = text.split('.').map((part) => part.split(/[()]/));
    append(grouped, form[0][0], form);
  }
  return grouped;
}

const usualForms = lazy(() => byStart(forms()));
/** The forms of `perf` outnumber all others, so they are made only for a point that may be one. */
const allForms = lazy(() => new Map([...usualForms(), ...byStart(perfForms())]));

function isHiddenFrom(components: readonly Component[], name: string, index: number): boolean {
  const needsName = BY_NAME_ONLY.includes(name) || (name === 'process' && index > 0);
  return needsName && components[index]?.name !== name;
}

function takes(kinds: string | undefined, argument: Component['argument']): boolean {
  if (argument === undefined) return kinds === undefined;
  return kinds?.includes(typeof argument === 'string' ? 's' : 'n') ?? false;
}

export function formsMatching(components: readonly Component[]): ProbePointParts[] {
  const [{ name: first }] = components;
  // A form that starts with `_` is internal to the bundled library, so wildcards skip it.
  const candidates = isGlob(first)
    ? [...allForms()].flatMap(([start, own]) => (start.startsWith('_') ? [] : own))
    : (first === 'perf' ? allForms() : usualForms()).get(first);
  if (!candidates) return [];
  const matching = namesMatcher(components);
  return candidates.flatMap((form) => {
    const filled = matching(form.map(([name]) => name));
    const isHidden = form.some(([name], index) => isHiddenFrom(components, name, index));
    const fits = !isHidden && filled?.every(({ argument }, index) => takes(form[index][1], argument));
    return filled && fits ? [new Map(filled.map(({ name, argument }) => [name, argument]))] : [];
  });
}

export function textOf(point: ProbePointParts): string {
  return pointText([...point].map(([name, argument]) => ({ name, argument })));
}
