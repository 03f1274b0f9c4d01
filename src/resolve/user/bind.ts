import { fingerprintOf } from '../../elf/fingerprint';
import { Binding, BoundPlace, BoundSite, BoundValue, Fetch, savedWords } from '../../program/binding';
import { Diagnostic, Position } from '../../program/diagnostic';
import { SAVED_WORDS } from '../../program/machine';
import { Probe, Program } from '../../program/program';
import type { BindOptions, BindResult } from '../bind';
import { BindingSize, duplicateDiagnostics, limitPlaces, opcodeDiagnostics } from '../checks';
import type { LocatedModule } from '../locate';
import { Warn, diagnosing, inFileOrder } from '../problem';
import { symbolFetches } from '../symbol-fetches';
import { ValueUse, forcedReturns, valueUses } from '../uses';
import { addressFetch } from './address';
import { findPlaces, valueAt } from './dispatch';
import { FindContext, FoundPlace } from './finder';
import { checkForcedReturn } from './forced-return';
import { UserModule } from './module';
import { Scopes } from './within';

/** Sites at one address run in their order, and a probe of the function itself is within it. */
function inScope(sites: readonly BoundSite[], scope: readonly BoundSite[]): BoundSite[] {
  return [...scope.filter(({ role }) => role === 'enter'), ...sites, ...scope.filter(({ role }) => role === 'leave')];
}

class Binder {
  readonly diagnostics: Diagnostic[] = [];
  scopes?: Scopes;
  private readonly size = new BindingSize();
  /** Inlined copies, which may start at the very instruction where another function does. */
  private readonly inlined = new Set<BoundPlace>();

  constructor(
    private readonly program: Program,
    private readonly module: UserModule,
    private readonly options: BindOptions,
  ) {}

  places(): BoundPlace[] {
    const usesOf = valueUses(this.program);
    const returnOf = forcedReturns(this.program);
    const places = this.program.probes.flatMap((probe, index) => this.placesOf(index, usesOf(probe), returnOf(probe)));
    const distinct = places.filter((place) => !this.inlined.has(place));
    for (const duplicate of duplicateDiagnostics(this.program, distinct)) this.diagnostics.push(duplicate);
    return places;
  }

  symbols(): Fetch[] {
    return symbolFetches(this.program, this.diagnostics, (symbol, _, at) =>
      addressFetch(symbol, this.contextAt(at, false)),
    );
  }

  private contextAt(at: Position, savesAtEntry: boolean, statesOpcode = false): FindContext {
    const { module, options, diagnostics } = this;
    const warn: Warn = (message, hint, code) =>
      void diagnostics.push({ severity: 'warning', at, message, hint, ...(code && { code }) });
    return { module, options, savesAtEntry, statesOpcode, warn };
  }

  private placesOf(index: number, uses: readonly ValueUse[], forcedReturn?: Position): BoundPlace[] {
    const probe = this.program.probes[index];
    const savesAtEntry = uses.some(({ op }) => op !== 'PushRetval');
    const context = this.contextAt(probe.at, savesAtEntry, typeof probe.opcode === 'number');
    const found = diagnosing(this.diagnostics, probe.at, () => {
      const places = findPlaces(probe.location, context);
      limitPlaces(places.length, probe.locationText, this.options.maxProbes);
      return places;
    });
    const scope = this.scopeOf(probe);
    if (!found) return [];
    this.size.add(found.length * uses.length + found.reduce((sum, { sites }) => sum + sites.length + scope.length, 0));

    const outcomes = found.map((place) => {
      const scoped = place.refusal || scope.length === 0 ? place : { ...place, sites: inScope(place.sites, scope) };
      return this.withValues(index, scoped, uses, context, forcedReturn);
    });
    // A wildcard passes over the matches that lack a value, unless it would be left with none.
    const isHopeless = outcomes.every(({ place }) => place.refusal);
    const errors = outcomes.flatMap((each) => (isHopeless || !each.place.refusal ? each.errors : []));
    const oncePerLine = new Map(errors.toReversed().map((error) => [JSON.stringify(error.at), error]));
    const places = outcomes.map(({ place }) => place);
    for (const [at, place] of places.entries()) {
      if (probe.location.kind === 'instruction' && found[at].instance?.isInlined) this.inlined.add(place);
    }
    // A function that exists only inlined has no first instruction of its own for an opcode to describe.
    const needsNone = probe.opcode === undefined && places.every((place) => this.inlined.has(place));
    if (!needsNone) this.diagnostics.push(...opcodeDiagnostics(probe, places, this.options.verifyOpcodes));
    this.diagnostics.push(...oncePerLine.values());
    return places;
  }

  private scopeOf({ within }: Probe): BoundSite[] {
    if (!within) return [];
    const context = this.contextAt(within.at, false);
    const scopes = (this.scopes ??= new Scopes());
    return diagnosing(this.diagnostics, within.at, () => scopes.sitesFor(within, context)) ?? [];
  }

  private withValues(
    probe: number,
    found: FoundPlace,
    uses: readonly ValueUse[],
    context: FindContext,
    forcedReturn?: Position,
  ): { place: BoundPlace; errors: Diagnostic[] } {
    const errors: Diagnostic[] = [];
    const { location } = this.program.probes[probe];
    if (forcedReturn && !found.refusal)
      diagnosing(errors, forcedReturn, () => checkForcedReturn(location, found, this.module));
    // The function itself can still be skipped.
    const isExcused = found.byWildcard || (errors.length > 0 && found.instance?.isInlined);
    const values: BoundValue[] = [];
    let saved = 0;
    for (const use of found.refusal ? [] : uses) {
      const code = diagnosing(errors, use.at, () => valueAt(use, found, this.program, context));
      if (code) values.push({ op: use.op, operand: use.operand, ...code });
      const hadRoom = saved <= SAVED_WORDS;
      saved += savedWords({ op: use.op, ...code }, this.module.file.wordBits);
      if (hadRoom && saved > SAVED_WORDS) {
        errors.push({
          severity: 'error',
          at: use.at,
          message: `a return probe can keep ${SAVED_WORDS} values from the entry`,
        });
      }
    }
    const { name, address, opcode, length, semaphore, refusal, sites } = found;
    const place = { probe, name, address, opcode, length, semaphore, refusal, sites, values };
    if (errors.length === 0 || !isExcused) return { place, errors };
    return {
      place: { ...place, refusal: { status: 'EXCLUDED REGION', cause: errors[0].message }, sites: [], values: [] },
      errors,
    };
  }
}

/** A refusal goes into the PPDF, which must not depend on where the file was staged. */
function withInstalledPath(place: BoundPlace, staged: string, installed: string): BoundPlace {
  const { refusal } = place;
  return refusal ? { ...place, refusal: { ...refusal, cause: refusal.cause.split(staged).join(installed) } } : place;
}

export function bindUserModule(
  program: Program,
  { name, path, wordBits }: LocatedModule,
  options: BindOptions,
): BindResult {
  const { verifyOpcodes } = options;
  const unbound: Binding = {
    name,
    wordBits,
    buildId: '',
    verifyOpcodes,
    places: [],
    symbols: program.symbols.map(() => []),
  };
  const diagnostics: Diagnostic[] = [];
  if (path === undefined) return { binding: unbound, diagnostics };
  const result = diagnosing(diagnostics, program.module.at, () => {
    const module = UserModule.open(path, options);
    try {
      const binder = new Binder(program, module, options);
      const binding = {
        ...unbound,
        buildId: fingerprintOf(module.file),
        places: binder.places().map((place) => withInstalledPath(place, path, name)),
        symbols: binder.symbols(),
        ...(binder.scopes?.companions.length && { companions: binder.scopes.companions }),
      };
      return { binding, diagnostics: inFileOrder(binder.diagnostics) };
    } finally {
      module.close();
    }
  });
  return result ?? { binding: unbound, diagnostics };
}
