// The probe points `kernel.trace`, `kernel.event` and `mark`, and those of the kernel's timers.
import { lazy } from '../../../support/base/collections';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { didYouMean } from '../../../support/base/nearest';
import { kernelBtf } from '../../../binary/btf/kernel';
import { Kind } from '../../../binary/btf/table';
import { operation } from '../../../binary/ctypes/storage';
import { CType } from '../../../binary/ctypes/types';
import { Variable, fetchExpression } from '../../../binary/ctypes/walk';
import { readUsdtProbes } from '../../../binary/elf/usdt';
import { Location } from '../../../model/program/location';
import { LOCATION_RANGES } from '../../../model/program/operands';
import { clockPlace } from '../../../link/resolve/clock';
import { fieldVariable } from '../../../link/resolve/kernel/event-format';
import {
  availableEvents,
  eventTypes,
  fieldNamed,
  fieldsOf,
  findTracepoints,
  noTracepoint,
} from '../../../link/resolve/kernel/events';
import { ITERATOR, prototypeFinder, tracepointVariable } from '../../../link/resolve/kernel/raw-tracepoints';
import { BindError } from '../../../link/resolve/problem';
import { findUsdt } from '../../../link/resolve/user/usdt';
import { tickNanoseconds } from '../../../support/system/kernel';
import { tracefsObstacle } from '../../../support/system/tracefs';
import { ScriptPlace } from '../places';
import { Root, TypeSource } from './access';
import { NamedModule } from './code';
import { ProbePointParts, textOf } from './forms';
import { Variables } from './module';
import { ProbedModules } from './modules';
import { ProbedProgram } from './program';
import { longOf } from './variables';

const SECOND_NS = 1_000_000_000n;
const DEFAULT_SAMPLE_NS = 1_000_000n;

/** Tracepoints as `group:name`. Without tracefs they have no groups, and those of modules are missing. */
export function listTracepoints(): string[] {
  if (tracefsObstacle() === undefined) return availableEvents().filter((event) => !event.startsWith('syscalls:'));
  const functions = [...kernelBtf().table.idsByName(Kind.Function).keys()];
  return functions.flatMap((name) => (name.startsWith(ITERATOR) ? name.slice(ITERATOR.length) : []));
}

function tracepointVariables(
  parameters: () => readonly { name: string }[],
  find: (name: string) => Variable,
  types: () => TypeSource,
): Variables {
  const root = (variable: string): Root => {
    const found = find(variable);
    return {
      text: `$${variable}`,
      type: found.type,
      types: types(),
      byName(path, wanted) {
        fetchExpression(found, { variable, path, ...wanted }, 64);
        return [{ op: 'variable', expression: { variable, path, ...wanted } }];
      },
    };
  };
  return { parameters: () => parameters().map(({ name }) => name), locals: () => [], root };
}

export function rawTracepoint(name: string): Pick<ScriptPlace, 'location' | 'locationText'> {
  return { location: { kind: 'rawTracepoint', name }, locationText: `rawtracepoint:${name}` };
}

/** The places all go into the kernel's unit, even for a tracepoint of a module. */
export function tracepointPlaces(
  kernel: NamedModule,
  modules: ProbedModules,
  point: ProbePointParts,
  known: readonly string[],
): ScriptPlace[] {
  const pattern = String(point.get('trace'));
  const nameOf = (event: string): string => event.slice(event.indexOf(':') + 1);
  const [isEvent, isName] = [pattern, nameOf(pattern)].map(globMatcher);
  const isInModule = globMatcher(String(point.get('module') ?? '*').replaceAll('-', '_'));
  const listed = known.filter((event) =>
    pattern.includes(':') && event.includes(':') ? isEvent(event) : isName(nameOf(event)),
  );
  const prototypeOf = prototypeFinder();
  // Some tracepoints have no event in tracefs.
  const events = listed.length > 0 || isGlob(pattern) || pattern.includes(':') ? listed : [pattern];
  const places = events.flatMap((event) => {
    const prototype = prototypeOf(nameOf(event));
    if (!prototype || !isInModule(prototype.owner)) return [];
    const { name, owner } = prototype;
    const types = (): TypeSource => (owner === 'kernel' ? modules.kernel() : modules.module(owner)).types;
    return kernel.placeFrom({
      ...rawTracepoint(name),
      point: `kernel.trace("${event}")`,
      func: '',
      variables: tracepointVariables(
        () => prototype.parameters,
        (each) => tracepointVariable(prototype, each),
        types,
      ),
      texts: { name, system: event.slice(0, -name.length - 1) },
    });
  });
  if (places.length > 0) return places;
  throw noTracepoint(pattern, didYouMean(nameOf(pattern), known.map(nameOf)));
}

/** `kernel.event("group:name")`: a tracepoint with the fields of its record, as perf shows them. */
export function eventPlaces(kernel: NamedModule, pattern: string): ScriptPlace[] {
  const [group, name] = pattern.includes(':') ? pattern.split(':') : ['*', pattern];
  return findTracepoints({ kind: 'tracepoint', group, name }).map(({ name: locationText }) => {
    const [, system, event] = locationText.split(':');
    const location = { kind: 'tracepoint', group: system, name: event } as const;
    const fields = lazy(() => fieldsOf(location));
    const find = (variable: string): Variable =>
      fieldVariable(fieldNamed(fields(), { variable, path: [] }, locationText), eventTypes);
    return kernel.placeFrom({
      location,
      locationText,
      point: `kernel.event("${system}:${event}")`,
      func: '',
      variables: tracepointVariables(fields, find, () => kernel.probed.types),
      texts: { name: event, system },
    });
  });
}

/** A note tells of an argument's type only whether it is floating-point, as in `8f@%xmm0`. */
function markType(operands: readonly string[], integer: CType): Pick<Root, 'type' | 'noDouble'> {
  const [size, ...others] = new Set(operands.map((operand) => Number(/^-?([48])f@/.exec(operand)?.[1] ?? 0)));
  if (others.length === 0)
    return { type: size ? { kind: 'float', name: size === 4 ? 'float' : 'double', size } : integer };
  return {
    type: integer,
    noDouble: ['the sites of this mark give the argument different types', 'cast it in the program'],
  };
}

export function markPlaces(owner: NamedModule, probed: ProbedProgram, point: ProbePointParts): ScriptPlace[] {
  const { context, types } = probed;
  const wanted = { provider: String(point.get('provider') ?? '*'), name: String(point.get('mark')) };
  const places = findUsdt({ kind: 'usdt', ...wanted, name: wanted.name.replace(/(?<!\[.)-/g, '__') }, context);
  const notes = new Map(readUsdtProbes(context.module.file).map((probe) => [probe.address, probe.arguments]));
  return [...new Set(places.map(({ name }) => name))].map((locationText) => {
    const [, provider, name] = locationText.split(':');
    const sites = places.filter((place) => place.name === locationText);
    const length = Math.min(...sites.map(({ address }) => notes.get(address)?.length ?? 0));
    const parameters = Array.from({ length }, (_, index) => `arg${index + 1}`);
    const root = (variable: string): Root => {
      const number = parameters.indexOf(variable) + 1;
      if (number === 0) throw new BindError(`the mark ${name} has no $${variable}`, `it has ${length} arguments`);
      const operands = sites.map(({ address }) => notes.get(address)?.[number - 1] ?? '');
      const typed = (integer: CType): Root => ({ text: `$${variable}`, types, ...markType(operands, integer) });
      if (sites.every((site) => site.wideArgument?.(variable))) {
        const wide = typed({ kind: 'integer', name: 'long long', size: 8, signed: true });
        return { ...wide, byName: (path) => [{ op: 'variable', expression: { variable, path } }] };
      }
      for (const site of sites) site.argument?.(number);
      const isSigned = types.wordBits === 64 || operands[0].startsWith('-');
      return { ...typed(longOf(types, isSigned)), value: [operation('PushArg', number)] };
    };
    return owner.placeFrom({
      location: { kind: 'usdt', provider, name },
      locationText,
      point: `${owner.text}${point.has('provider') ? `.provider("${provider}")` : ''}.mark("${name}")`,
      func: probed.functionAt(sites[0].address)?.func ?? '',
      variables: { parameters: () => parameters, locals: () => [], root },
      texts: { name, provider },
    });
  });
}

function within(value: bigint, [least, most]: readonly [bigint, bigint], what: string): bigint {
  if (value >= least && value <= most) return value;
  throw new BindError(`that is ${value} ${what}, and it must be from ${least} to ${most}`);
}

function clockOf(point: ProbePointParts): Extract<Location, { kind: 'timer' | 'profile' }> {
  const number = (name: string): bigint | undefined => point.get(name) as bigint | undefined;
  const jiffies = number('jiffies');
  if (jiffies !== undefined) {
    return { kind: 'timer', nanoseconds: within(jiffies * tickNanoseconds(), LOCATION_RANGES.nanoseconds, 'ns') };
  }
  const period = number('sample') ?? (point.has('perf') ? DEFAULT_SAMPLE_NS : tickNanoseconds());
  const hertz = number('hz') ?? (period > 0n ? (SECOND_NS + period / 2n) / period : 0n);
  return { kind: 'profile', hertz: Number(within(hertz, LOCATION_RANGES.hertz, 'times a second')) };
}

export function timerPlace(kernel: NamedModule, point: ProbePointParts): ScriptPlace {
  const location = clockOf(point);
  return kernel.placeFrom({ location, locationText: clockPlace(location).name, point: textOf(point), func: '' });
}
