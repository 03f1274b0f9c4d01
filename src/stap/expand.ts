// From probe points, through aliases and wildcards, to places.
import { UserError } from '../base/errors';
import { globMatcher, isGlob } from '../base/glob';
import { didYouMean } from '../base/nearest';
import { Library, SourceFile } from './library';
import { Match, PointProvider } from './matches';
import { errorAt } from './problems';
import { AliasDefinition, Component, Expression, ProbePoint, Statement } from './syntax/tree';

/** Something written in a file, whose private names it can see. */
export interface Written<What> {
  readonly what: What;
  readonly file: SourceFile;
}

/** A place, and what the aliases on the way to it add to the handler. Each list is in the order in which it runs. */
export interface Expansion {
  readonly match: Match;
  /** What `pn()` gives: the point as the script names it, with its wildcards filled in. */
  readonly name: string;
  readonly conditions: readonly Written<Expression>[];
  readonly prologues: readonly Written<Statement>[];
  readonly epilogues: readonly Written<Statement>[];
}

interface Alias extends Written<AliasDefinition> {
  readonly name: readonly Component[];
}

export function pointText(components: readonly Component[]): string {
  const argumentText = (argument: bigint | string): string =>
    typeof argument === 'string' ? `"${argument}"` : String(argument);
  return components
    .map(({ name, argument }) => (argument === undefined ? name : `${name}(${argumentText(argument)})`))
    .join('.');
}

function matcherOf(pattern: string): (name: string) => boolean {
  return isGlob(pattern) ? globMatcher(pattern) : (name) => name === pattern;
}

/** For an alias's name: how many of the point's components it takes, if it matches their start. `**` spans dots. */
function prefixMatcher(point: readonly Component[]): (name: readonly Component[]) => number | undefined {
  if (point.some(({ name }) => name.includes('**'))) {
    const matches = globMatcher(pointText(point));
    return (name) => (matches(pointText(name)) ? point.length : undefined);
  }
  const matchers = point.map(({ name }) => matcherOf(name));
  return (name) =>
    name.length <= point.length &&
    name.every((part, index) => matchers[index](part.name) && part.argument === point[index].argument)
      ? name.length
      : undefined;
}

export class Expander {
  private readonly aliasesByStart = new Map<string, Alias[]>();
  private readonly active = new Set<AliasDefinition>();
  private optionalDepth = 0;

  constructor(
    private readonly main: SourceFile,
    private readonly library: Library,
    private readonly providers: readonly PointProvider[],
  ) {}

  /** Throws a UserError for the first point that must exist and does not. */
  expand(points: readonly ProbePoint[], file: SourceFile): Expansion[] {
    const expansions: Expansion[] = [];
    for (const point of points) {
      const found = point.mark ? this.optional(() => this.expandOne(point)) : this.expandOne(point);
      const own = point.condition ? [{ what: point.condition, file }] : [];
      for (const each of found) expansions.push({ ...each, conditions: [...each.conditions, ...own] });
      if (point.mark === '!' && found.length > 0) break;
    }
    return expansions;
  }

  private optional(expand: () => Expansion[]): Expansion[] {
    this.optionalDepth++;
    try {
      return expand();
    } catch (error) {
      if (error instanceof UserError) return [];
      throw error;
    } finally {
      this.optionalDepth--;
    }
  }

  private starts(): string[] {
    const own = this.main.script.aliases.flatMap(({ names }) => names.map(({ components }) => components[0].name));
    return [...new Set([...own, ...this.library.names('probe')])];
  }

  private aliasesStarting(start: string): Alias[] {
    const aliases =
      this.aliasesByStart.get(start) ??
      [this.main, ...this.library.filesDefining('probe', start)].flatMap((file) =>
        file.script.aliases.flatMap((what) =>
          what.names
            .filter(({ components }) => components[0].name === start)
            .map(({ components }) => ({ what, file, name: components })),
        ),
      );
    this.aliasesByStart.set(start, aliases);
    return aliases;
  }

  private expandOne(point: ProbePoint): Expansion[] {
    const { components, at } = point;
    const [{ name: start }] = components;
    const starts = isGlob(start) ? this.starts().filter(globMatcher(start)) : [start];
    const known = starts.flatMap((each) => this.aliasesStarting(each));
    const taken = prefixMatcher(components);
    const candidates = known
      .filter(({ what }) => !this.active.has(what))
      .map((alias) => ({ alias, length: taken(alias.name) ?? 0 }));
    const isWild = components.some(({ name }) => isGlob(name));
    const through = (length: number, isOptional: boolean): Expansion[] =>
      candidates
        .filter((candidate) => candidate.length === length)
        .flatMap(({ alias }) => {
          const expand = (): Expansion[] => this.throughAlias(alias, point, components.slice(length));
          return isOptional ? this.optional(expand) : expand();
        });

    const found = through(components.length, isWild);
    const isAlias = candidates.some(({ length }) => length === components.length);
    if (isWild) found.push(...this.optional(() => this.provided(point) ?? []));
    else if (!isAlias) found.push(...(this.provided(point) ?? []));
    // Only when all else fails is the rest of the point handed on to a shorter alias.
    for (let length = components.length - 1; length > 0 && found.length === 0 && (isWild || !isAlias); length--) {
      found.push(...through(length, true));
    }
    if (found.length > 0) return found;
    const text = pointText(components);
    if (isAlias)
      throw errorAt(at, `nothing on this machine matches the probe point ${text}`, `write "${text}?" to do without it`);
    const hint = didYouMean(text, [...known.map(({ name }) => pointText(name)), ...this.starts(), 'begin', 'end']);
    throw errorAt(
      at,
      `nothing matches the probe point ${text}`,
      hint ?? 'list those that exist with "dprobes-stap -l"',
    );
  }

  private provided({ components, at }: ProbePoint): Expansion[] | undefined {
    for (const provider of this.providers) {
      let matches;
      try {
        matches = provider.match(components, at);
      } catch (error) {
        if (!(error instanceof UserError) || this.optionalDepth > 0) throw error;
        throw errorAt(
          at,
          `${pointText(components)}: ${error.message}`,
          'hint' in error ? (error.hint as string | undefined) : undefined,
        );
      }
      if (matches)
        return matches.map((match) => ({ match, name: match.point, conditions: [], prologues: [], epilogues: [] }));
    }
    return undefined;
  }

  private throughAlias({ what, file, name }: Alias, { at }: ProbePoint, suffix: readonly Component[]): Expansion[] {
    const written = (statement?: Statement): Written<Statement>[] => (statement ? [{ what: statement, file }] : []);
    // A mistake is shown where the user named the alias, not in the library.
    const points = what.points.map((point) => ({
      ...point,
      at: file.isOwn ? at : point.at,
      components: [...point.components, ...suffix],
    }));
    this.active.add(what);
    try {
      return this.expand(points, file).map((inner) => ({
        ...inner,
        name: pointText([...name, ...suffix]),
        prologues: [...inner.prologues, ...written(what.prologue)],
        epilogues: [...written(what.epilogue), ...inner.epilogues],
      }));
    } finally {
      this.active.delete(what);
    }
  }
}
