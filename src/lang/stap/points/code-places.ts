// The places in code that the argument of `function` or `statement` names.
import path from 'node:path';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { didYouMean } from '../../../support/base/nearest';
import { Attribute, Tag } from '../../../binary/dwarf/constants';
import { DebugInfo, isFileNamed } from '../../../binary/dwarf/debug-info';
import { contains } from '../../../binary/dwarf/die';
import { Scope } from '../../../binary/dwarf/scope';
import { SourceLine } from '../../../binary/dwarf/unit';
import { BindError } from '../../../link/resolve/problem';
import {
  LineLocation,
  SourcePlace,
  entryPlaces,
  instancesOf,
  linePlaces,
  placesOfLine,
} from '../../../link/resolve/source/places';
import { Statements } from '../../../link/resolve/source/statements';
import { FunctionSymbol, ProbedModule } from './module';
import { CodeAddress } from './variables';

export interface CodePlace extends CodeAddress {
  readonly func: string;
  readonly line?: SourceLine;
  readonly isInlined: boolean;
  readonly isExported: boolean;
  readonly label?: string;
}

/** `name`, `name@file`, and after either `:line`, `:first-last`, `:*` or `+line`; lines may be a list. */
export interface Pattern {
  readonly func: string;
  readonly file?: string;
  readonly lines?: { readonly isRelative: boolean; readonly ranges: readonly (readonly [number, number])[] };
}

export function parsePattern(text: string): Pattern {
  const parts = /^([^@]+?)(?:@(.+?))?(?:([:+])(\*|\d+(?:-\d+)?(?:,\d+(?:-\d+)?)*))?$/.exec(text);
  // `ns::*` is a name.
  if (!parts || parts[1].endsWith(':')) return { func: text };
  const [, func, file, sign, list] = parts;
  if (sign === undefined) return { func, file };
  const ranges = list.split(',').map((range) => {
    const [first, last = first] = range === '*' ? [0, Infinity] : range.split('-').map(Number);
    return [first, last] as const;
  });
  return { func, file, lines: { isRelative: sign === '+', ranges } };
}

/** As `pp()` names a function. */
export function quotedName({ func, line }: CodePlace): string {
  return `"${func}${line ? `@${line.file}:${line.line}` : ''}"`;
}

export function fileMatcher(pattern: string): (file: string) => boolean {
  if (!isGlob(pattern)) return (file) => isFileNamed(file, pattern);
  const matchers = [pattern, `*/${pattern}`].map(globMatcher);
  return (file) => matchers.some((matches) => matches(file));
}

/** The matching functions and inlined copies. A wildcard is searched by file, since a kernel has so many names. */
function instancesMatching(info: DebugInfo, { func, file }: Pattern): Scope[] {
  if (file === undefined) return instancesOf(info, func);
  const [isFile, isFunc] = [fileMatcher(file), globMatcher(func)];
  const isDeclaredThere = ({ die }: Scope): boolean => isFile(info.declarationOf(die)?.file ?? '');
  if (!isGlob(func)) return instancesOf(info, func).filter(isDeclaredThere);
  const users = info.unitsUsing(path.basename(file.replace(/^.*[*?\]]/, '')));
  const own = users.filter(({ die }) => isFile(die.name ?? ''));
  return (own.length > 0 && file.endsWith('.c') ? own : users.filter(({ files }) => files.some(isFile)))
    .flatMap((unit) => info.functionsOf(unit))
    .flatMap((outer) => outer.all().filter((scope) => scope.instance === scope))
    .filter((instance) => isFunc(instance.name) && isDeclaredThere(instance));
}

export function placeAtSource(probed: ProbedModule, point: SourcePlace, line?: SourceLine): CodePlace[] {
  const { instance } = point;
  const address = probed.fromDebug(point.address);
  if (address === undefined) return [];
  const { isInlined, name: func, die } = instance;
  const holder = isInlined ? undefined : probed.functionAt(address);
  const symbol = holder?.address === address ? holder : undefined;
  return [{ address, point, symbol, func, line, isInlined, isExported: !isInlined && die.flag(Attribute.external) }];
}

function statementsOf(info: DebugInfo, instance: Scope, { lines }: Pattern): SourceLine[] {
  const declared = info.declarationOf(instance.die);
  const base = lines?.isRelative ? (declared?.line ?? 0) : 0;
  const isWanted = ({ line }: SourceLine): boolean =>
    lines?.ranges.some(([first, last]) => line - base >= first && line - base <= last) ?? true;
  return Statements.of(info, instance)
    .linesOf(instance)
    .filter((line) => line.file === declared?.file && isWanted(line));
}

/** The entries of the matching functions. If the pattern has lines, only of the functions that contain them. */
export function functionPlaces(probed: ProbedModule, pattern: Pattern, usesSource: boolean): CodePlace[] {
  const needsSource = pattern.file !== undefined || pattern.lines !== undefined;
  const info = needsSource ? probed.requiredInfo() : usesSource ? probed.debugInfo() : undefined;
  const holdsLines = (known: DebugInfo, instance: Scope): boolean => {
    const own = statementsOf(known, instance, { func: pattern.func }).map(({ line }) => line);
    const [start, end] = [known.declarationOf(instance.die)?.line ?? 0, Math.max(...own)];
    return pattern.lines?.ranges.some(([first, last]) => first <= end && last >= start) ?? true;
  };
  const instances = info ? instancesMatching(info, pattern) : [];
  const wanted =
    info && pattern.lines?.isRelative === false ? instances.filter((each) => holdsLines(info, each)) : instances;
  const byInlining = [wanted.filter((each) => !each.isInlined), wanted.filter((each) => each.isInlined)];
  const entries = info ? byInlining.flatMap((group) => entryPlaces(info, group)) : [];
  const described = entries
    .flatMap((point) => placeAtSource(probed, point, info?.declarationOf(point.instance.die)))
    // A `.part` or `.cold` symbol is the tail of a split function; probing it would count one call twice.
    .filter(({ symbol, isInlined }) => isInlined || (symbol && !/\.(part|cold)\b/.test(symbol.name)));
  const known = new Set(described.flatMap(({ symbol }) => symbol?.address ?? []));
  // With debug information, a wildcard leaves out the functions that have none, such as a program's start-up code.
  const needsDescription = isGlob(pattern.func) && described.length > 0;
  const isWanted = ({ address }: FunctionSymbol): boolean =>
    !known.has(address) && (!needsDescription || info?.functionAt(probed.toDebug(address) ?? 0n) !== undefined);
  const others = needsSource ? [] : probed.functions(pattern.func).filter(isWanted);
  return [
    ...described,
    ...others.map((symbol) => ({
      address: symbol.address,
      symbol,
      func: symbol.func,
      isInlined: false,
      get isExported() {
        return symbol.isExported;
      },
    })),
  ];
}

export function statementPlaces(probed: ProbedModule, pattern: Pattern, takesNearest: boolean): CodePlace[] {
  if (!pattern.lines) return functionPlaces(probed, pattern, true);
  const info = probed.requiredInfo();
  const instances = instancesMatching(info, pattern);
  const linesFor = (wanted: Pattern): (SourceLine & { instance: Scope })[] =>
    instances.flatMap((instance) => statementsOf(info, instance, wanted).map((line) => ({ ...line, instance })));
  let lines = linesFor(pattern);
  if (lines.length === 0 && instances.length > 0) {
    const [[wanted]] = pattern.lines.ranges;
    const base = pattern.lines.isRelative ? (info.declarationOf(instances[0].die)?.line ?? 0) : 0;
    const distance = ({ line }: SourceLine): number => Math.abs(line - base - wanted);
    const all = linesFor({ func: pattern.func }).sort((a, b) => distance(a) - distance(b) || b.line - a.line);
    const hint = all.length > 0 ? `the nearest line with code is ${all[0].line}, which .nearest takes` : undefined;
    if (!takesNearest) throw new BindError('no statement starts there', hint);
    lines = all.filter(({ line }) => line === all[0].line);
  }
  const places = lines.flatMap((line) =>
    placesOfLine(info, line).flatMap((point) => placeAtSource(probed, point, line)),
  );
  return [...new Map(places.map((place) => [place.address, place])).values()];
}

/** A function or an inlined copy and its blocks, without the copies that are inlined in it. */
export function ownScopes(scope: Scope): Scope[] {
  return [scope, ...scope.children.filter(({ isInlined }) => !isInlined).flatMap(ownScopes)];
}

/** The labels of the matching functions. None is an error, unless no function matches. */
export function labelPlaces(probed: ProbedModule, pattern: Pattern, wanted: string): CodePlace[] {
  const info = probed.requiredInfo();
  const instances = instancesMatching(info, pattern);
  const labels = instances.flatMap((instance) =>
    ownScopes(instance)
      .flatMap(({ die }) => die.children(Tag.label))
      .map((die) => ({ instance, label: die.name ?? '', address: die.own(Attribute.lowPc) })),
  );
  const isWanted = globMatcher(wanted);
  const named = labels.filter(({ label }) => isWanted(label));
  const places = named.flatMap(({ instance, label, address }) => {
    if (typeof address !== 'bigint' || !contains(instance.outermost.ranges, address)) return [];
    return placeAtSource(probed, { address, instance }, info.declarationOf(instance.die)).map((place) => ({
      ...place,
      label,
    }));
  });
  if (places.length > 0 || instances.length === 0) return places;
  if (named.length > 0) throw new BindError('the compiler has left no code at that label', 'probe a line near it');
  throw new BindError(
    'the function has no such label',
    didYouMean(
      wanted,
      labels.map(({ label }) => label),
    ),
  );
}

export function sourceLinePlaces(probed: ProbedModule, location: LineLocation, sourceDir?: string): CodePlace[] {
  const info = probed.requiredInfo();
  return linePlaces(info, location, sourceDir).flatMap(({ address, instance }) =>
    placeAtSource(probed, { address, instance }, info.declarationOf(instance.die)),
  );
}
