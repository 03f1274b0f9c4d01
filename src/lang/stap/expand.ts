// From probe points, through aliases and wildcards, to places.
import { isGlob } from '../../support/base/glob';
import { DiagnosticError, Diagnostics, Position, errorAt } from '../../model/program/diagnostic';
import { BOUNDS, TooLargeError, tooManyProbes } from '../tree/bounds';
import { Alias, Aliases } from './aliases';
import { SourceFile } from './library';
import { NamedPlace, PlaceProvider } from './places';
import { pointText } from './point-names';
import { withoutOverlappingCalls } from './points/syscall-aliases/overlaps';
import { isMistake, mistakesOf } from './problems';
import { AliasDefinition, Component, Expression, ProbePoint, Statement } from './syntax/tree';

/** A piece of syntax with its file, which decides what private names it can see. */
export interface Written<What> {
  readonly what: What;
  readonly file: SourceFile;
}

/** A place, and what the aliases on the way to it add to the handler. Each list is in the order in which it runs. */
export interface Expansion extends NamedPlace {
  readonly conditions: readonly Written<Expression>[];
  readonly prologues: readonly Written<Statement>[];
  readonly epilogues: readonly Written<Statement>[];
}

/** Bounds the alias lookups, plus the places that pass through each alias. */
const MOST_STEPS = 8 * BOUNDS.probes;
const MOST_MISSES_SHOWN = 8;

export class Expander {
  private readonly active = new Set<AliasDefinition>();
  private optionalDepth = 0;
  private points = 0;
  private places = 0;
  private steps = 0;
  /** Why each optional point matched nothing. A text is made only if it is shown. */
  private misses: (() => string)[] = [];

  constructor(
    private readonly aliases: Aliases,
    private readonly providers: readonly PlaceProvider[],
    private readonly problems: Diagnostics,
  ) {}

  /** Throws a UserError for the first point that must exist and does not. `miss` tells of the first that need not. */
  expandProbe(points: readonly ProbePoint[], file: SourceFile): { places: Expansion[]; miss?: () => string } {
    this.misses = [];
    return { places: this.expand(points, file), miss: this.misses.at(0) };
  }

  private expand(points: readonly ProbePoint[], file: SourceFile): Expansion[] {
    const expansions: Expansion[] = [];
    for (const point of points) {
      const found = point.mark ? this.optional(() => this.expandOne(point)) : this.expandOne(point);
      this.step(point.at, found.length);
      // A required probe point with no place empties its whole list. Outside an optional point it has thrown already.
      if (found.length === 0 && !point.mark) return [];
      const own = point.condition ? [{ what: point.condition, file }] : [];
      for (const each of found)
        expansions.push(own.length > 0 ? { ...each, conditions: [...each.conditions, ...own] } : each);
      if (point.mark === '!' && found.length > 0) break;
    }
    return expansions.length > 1 ? withoutOverlappingCalls(expansions, this.aliases.main.script) : expansions;
  }

  private optional(expand: () => Expansion[]): Expansion[] {
    this.optionalDepth++;
    try {
      return expand();
    } catch (error) {
      if (isMistake(error)) return [];
      throw error;
    } finally {
      this.optionalDepth--;
    }
  }

  private expandOne(point: ProbePoint): Expansion[] {
    const { components, at } = point;
    if (this.optionalDepth === 0) this.misses = [];
    const earlierMisses = this.misses.length;
    const isWild = components.some(({ name }) => isGlob(name));
    const aliasesOf = (length: number): Alias[] => {
      this.step(at, length);
      return this.aliases.named(components.slice(0, length)).filter(({ what }) => !this.active.has(what));
    };
    const through = (aliases: readonly Alias[], length: number, isOptional: boolean): Expansion[] =>
      aliases.flatMap((alias) => {
        const expand = (): Expansion[] => this.throughAlias(alias, point, components.slice(length));
        return isOptional ? this.optional(expand) : expand();
      });

    const whole = aliasesOf(components.length);
    const isAlias = whole.length > 0;
    // The error for an alias of the library names all its alternatives, and not only the last.
    let found = through(whole, components.length, isWild || whole.every(({ file }) => file.isBundled));
    if (isWild) found = found.concat(this.optional(() => this.provided(point)));
    else if (!isAlias) found = this.provided(point);
    // As a last resort, find an alias for a prefix of the probe point, and append the rest to what it stands for.
    for (let length = components.length - 1; length > 0 && found.length === 0 && (isWild || !isAlias); length--) {
      found = through(aliasesOf(length), length, true);
    }
    if (found.length > 0) return found;
    const text = pointText(components);
    if (this.optionalDepth > 0) {
      if (this.misses.length === earlierMisses) this.misses.push(() => `nothing matches the probe point ${text}`);
      return [];
    }
    if (isAlias) {
      const causes = [...new Set(this.misses.slice(0, MOST_MISSES_SHOWN).map((miss) => miss()))].join('; ');
      const message = `nothing on this machine matches the probe point ${text}${causes && `: ${causes}`}`;
      throw errorAt(at, message, `write "${text}?" to do without it`);
    }
    const hint = this.problems.hintFor('point', text, () => [
      ...this.aliases.starting(components[0].name).map(({ name }) => pointText(name)),
      ...this.aliases.starts(),
      ...['begin', 'end'],
    ]);
    throw errorAt(
      at,
      `nothing matches the probe point ${text}`,
      hint ?? 'list those that exist with "dprobes-stap -l"',
    );
  }

  /** Aliases can multiply without ever reaching a place, so counting places alone would not bound the work. */
  private step(at: Position, count: number): void {
    if ((this.steps += count) > MOST_STEPS) throw tooManyProbes(at);
  }

  private provided({ components, at }: ProbePoint): Expansion[] {
    for (const provider of this.providers) {
      let places;
      try {
        places = provider.placesOf(components, at, this.optionalDepth > 0);
      } catch (error) {
        // Only a DiagnosticError is taken apart, since another error's hint may be slow to find.
        const isPlain = isMistake(error) && !(error instanceof DiagnosticError);
        const cause = (): string => `${pointText(components)}: ${(isPlain ? error : mistakesOf(error, at)[0]).message}`;
        if (this.optionalDepth === 0) throw errorAt(at, cause(), mistakesOf(error, at)[0].hint);
        this.misses.push(cause);
        throw error;
      }
      if (!places) continue;
      if (++this.points > BOUNDS.probes) throw tooManyProbes(at);
      if ((this.places += places.length) > BOUNDS.places)
        throw new TooLargeError(at, `the script has more than ${BOUNDS.places} places`, 'narrow its wildcards');
      return places.map((place) => ({ name: place.point, conditions: [], prologues: [], epilogues: [], ...place }));
    }
    return [];
  }

  private throughAlias({ what, file, name }: Alias, { at }: ProbePoint, suffix: readonly Component[]): Expansion[] {
    const written = (statement?: Statement): Written<Statement>[] => (statement ? [{ what: statement, file }] : []);
    // A mistake is shown where the user named the alias, not in the library.
    const points = what.points.map((point) => ({
      ...point,
      at: file.isBundled ? at : point.at,
      components: [...point.components, ...suffix],
    }));
    if (this.active.size >= BOUNDS.expansionDepth)
      throw new TooLargeError(at, `aliases nest more than ${BOUNDS.expansionDepth} deep`);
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
