// From functions, lines and patterns to addresses, in any kind of module.
import path from 'node:path';
import { ascending } from '../../../support/base/collections';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { didYouMean } from '../../../support/base/nearest';
import { Attribute } from '../../../binary/dwarf/constants';
import { DebugInfo, isFileNamed } from '../../../binary/dwarf/debug-info';
import { Scope } from '../../../binary/dwarf/scope';
import { SourceLine } from '../../../binary/dwarf/unit';
import { demangle, spellings } from '../../../binary/elf/demangle';
import { LocationOf } from '../../../model/program/location';
import { BindError } from '../problem';
import { lazyMatcher, readSourceLines } from './source-text';
import { Statements, isEntered } from './statements';

/** An address, with the function or inlined copy whose variables a handler there means. */
export interface SourcePlace {
  readonly address: bigint;
  readonly instance: Scope;
}

export interface NamedSourcePlace extends SourcePlace {
  /** As `--query` shows it. */
  readonly name: string;
}

export type LineLocation = LocationOf<'line' | 'pattern'>;

/** `ns::Foo::bar` is `bar` to DWARF. A bare `bar` means methods only if there is no plain function of that name. */
function instancesNamed(info: DebugInfo, name: string): Scope[] {
  const wanted = demangle(name) ?? name;
  const last = (spellings(wanted).at(-1) ?? wanted).replace(/^.*::/, '');
  const plain = info.instancesNamed(last);
  const templates = plain.length > 0 ? [] : info.functionNames().filter((each) => each.startsWith(`${last}<`));
  const all = [...plain, ...templates.flatMap((each) => info.instancesNamed(each))];
  const exact = all.filter((instance) => {
    const demangled = demangle(instance.die.text(Attribute.linkageName) ?? '');
    return spellings(demangled ?? instance.name).includes(wanted);
  });
  return exact.length > 0 || wanted !== last ? exact : all;
}

/** The functions and inlined copies that a name means: the one in the source, or a symbol's. */
export function instancesOf(info: DebugInfo, func: string, file?: string): Scope[] {
  const matched = isGlob(func) ? info.functionNames().filter(globMatcher(func)).sort() : [];
  const named = [...instancesNamed(info, func), ...matched.flatMap((name) => info.instancesNamed(name))];
  const bySymbol = info.symbolsNamed(func).flatMap(({ start }) => info.functionAt(start) ?? []);
  const isInFile = (instance: Scope): boolean =>
    file === undefined || isFileNamed(info.declarationOf(instance.die)?.file ?? '', file);
  return [...new Set([...bySymbol, ...named])].filter(isInFile);
}

/** As `instancesOf`, but none is an error. */
export function requireInstances(info: DebugInfo, func: string, file?: string): Scope[] {
  const instances = instancesOf(info, func, file);
  if (instances.length > 0) return instances;
  const elsewhere = new Set(instancesOf(info, func).flatMap(({ die }) => info.declarationOf(die)?.file ?? []));
  if (elsewhere.size > 0) {
    throw new BindError(`"${func}" is not defined in ${file}`, `it is in ${[...elsewhere].slice(0, 4).join(', ')}`);
  }
  if (info.symbolsNamed(func).length > 0) {
    const hint = info.whyIncomplete() ?? 'build its source file with -g';
    throw new BindError(`the debug information describes no function "${func}"`, hint);
  }
  throw new BindError(
    `no function is named "${func}"`,
    info.missingUnits ?? didYouMean(func, info.functionNames()) ?? info.whyIncomplete(),
  );
}

/** The first instruction of each; one address is one place. */
export function entryPlaces(info: DebugInfo, instances: readonly Scope[]): SourcePlace[] {
  return distinct(
    instances.flatMap((instance) =>
      instance.entry !== undefined && isEntered(info, instance) ? [{ address: instance.entry, instance }] : [],
    ),
  );
}

function distinct<T extends SourcePlace>(places: readonly T[]): T[] {
  const byAddress = new Map<bigint, T>();
  for (const place of places) if (!byAddress.has(place.address)) byAddress.set(place.address, place);
  return [...byAddress.values()].sort((a, b) => ascending(a.address, b.address));
}

/** The functions and inlined copies with code from the file. */
function instancesInFile(info: DebugInfo, file: string): Scope[] {
  const instances = info.unitsUsing(file).flatMap((unit) => {
    const files = new Set(unit.files.filter((each) => isFileNamed(each, file)));
    return (files.size > 0 ? info.functionsOf(unit) : [])
      .filter(({ ranges }) => unit.rowsIn(ranges).some((row) => files.has(row.file)))
      .flatMap((func) => Statements.of(info, func).instances);
  });
  if (instances.length > 0) return instances;
  const known = info.unitsUsing(path.extname(file)).map(({ die }) => path.basename(die.name ?? ''));
  const hint = info.whyIncomplete() ?? didYouMean(path.basename(file), known) ?? 'is it built with -g?';
  throw new BindError(`the debug information has no code from a file "${file}"`, hint);
}

/** A line that can be probed in one function or copy. */
export interface OwnedLine extends SourceLine {
  readonly instance: Scope;
  /** As a location counts it: from the function's first line, or from the file's. */
  readonly number: number;
}

/** The lines of a function, or of a file. */
export function linesIn(info: DebugInfo, { func, file = '' }: { func?: string; file?: string }): OwnedLine[] {
  const instances = func === undefined ? instancesInFile(info, file) : requireInstances(info, func, file || undefined);
  return instances.flatMap((instance) => {
    const declared = func === undefined ? undefined : info.declarationOf(instance.die);
    return Statements.of(info, instance)
      .linesOf(instance)
      .filter((each) => (func === undefined ? isFileNamed(each.file, file) : each.file === declared?.file))
      .map((each) => ({ ...each, instance, number: each.line - (declared?.line ?? 0) }))
      .filter(({ number }) => number >= 0);
  });
}

export function placesOfLine(info: DebugInfo, line: SourceLine & { instance: Scope }): SourcePlace[] {
  const { instance } = line;
  return Statements.of(info, instance)
    .addressesOf(instance, line)
    .map((address) => ({ address, instance }));
}

export function spelling({ func, file }: { func?: string; file?: string }, instance?: Scope): string {
  const name = func !== undefined && isGlob(func) ? (instance?.name ?? func) : func;
  return [name, file].filter((part) => part !== undefined).join('@');
}

function noCodeAt(
  info: DebugInfo,
  location: Extract<LineLocation, { kind: 'line' }>,
  lines: readonly OwnedLine[],
): BindError {
  const numbers = [...new Set(lines.map(({ number }) => number))].sort((a, b) => a - b);
  const near = [numbers.findLast((each) => each < location.line), numbers.find((each) => each > location.line)]
    .filter((each) => each !== undefined)
    .map((each) => `${spelling(location)}:${each}`);
  const hint =
    near.length > 0 ? `the nearest with code: ${near.join(' and ')}; --line lists them all` : info.whyIncomplete();
  return new BindError(`no statement starts at ${spelling(location)}:${location.line}`, hint);
}

function matching(info: DebugInfo, lines: readonly OwnedLine[], pattern: string, sourceDir?: string): OwnedLine[] {
  const matches = lazyMatcher(pattern);
  const files = [...new Set(lines.map(({ file }) => file))];
  const texts = new Map(files.map((file) => [file, readSourceLines(file, sourceDir, info.buildId)]));
  return lines.filter(({ file, line }) => matches(texts.get(file)?.at(line - 1) ?? ''));
}

/** Every place that a line or a lazy pattern names, by address. None is an error. */
export function linePlaces(info: DebugInfo, location: LineLocation, sourceDir?: string): NamedSourcePlace[] {
  const lines = linesIn(info, location);
  const chosen =
    location.kind === 'line'
      ? lines.filter(({ number }) => number === location.line)
      : matching(info, lines, location.pattern, sourceDir);
  const places = chosen.flatMap((line) =>
    placesOfLine(info, line).map((place) => ({
      ...place,
      name: `${spelling(location, line.instance)}:${line.number}`,
    })),
  );
  if (places.length > 0) return distinct(places);
  if (location.kind === 'line') throw noCodeAt(info, location, lines);
  throw new BindError(
    `no line with code in ${spelling(location)} matches "${location.pattern}"`,
    'a pattern matches a whole line, so it may need a * at either end',
  );
}

/** The place at a bare address: a function's own at its entry, and elsewhere that of the innermost copy. */
export function sourcePlaceAt(info: DebugInfo, address: bigint): SourcePlace | undefined {
  const func = info.functionAt(address);
  return func && { address, instance: func.entry === address ? func : func.innermostAt(address).instance };
}
