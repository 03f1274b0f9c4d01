import { fingerprintOf } from '../../../binary/elf/fingerprint';
import { BoundPlace, BoundSite, BoundValue, Companion, Fetch, savedWords } from '../../../model/program/binding';
import { Diagnostic, Position, Warn, Diagnostics } from '../../../model/program/diagnostic';
import { SAVED_WORDS } from '../../../model/program/machine';
import { Probe, Program } from '../../../model/program/program';
import { BindingSize, duplicateDiagnostics, limitPlaces, opcodeDiagnostics } from '../checks';
import { BindOptions, BindResult, LocatedModule, bindResult, emptyBinding } from '../interface';
import { FloatMisuse } from '../source/float-misuse';
import { symbolFetches, ValueUse, forcedReturns, valueUses } from '../uses';
import { addressFetch } from './address';
import { AfterCalls } from './after-calls';
import { checkForcedReturn, checkWordResult } from './convention';
import { findPlaces, valueAt } from './dispatch';
import { FindContext, FoundPlace } from './finder';
import { isFloatResult } from './floats';
import { UserModule } from './module';
import { Scopes, goroutineOf } from './within';

/** Sites at one address run in order, so `enter` goes first and `leave` last: a probe of the function is within it. */
function inScope(sites: readonly BoundSite[], scope: readonly BoundSite[]): BoundSite[] {
  return [...scope.filter(({ role }) => role === 'enter'), ...sites, ...scope.filter(({ role }) => role === 'leave')];
}

class Binder {
  readonly diagnostics = new Diagnostics();
  readonly companions: Companion[] = [];
  private scopes?: Scopes;
  private afterCalls?: AfterCalls;
  private readonly floatMisuse: FloatMisuse;
  private readonly size = new BindingSize();
  /** Inlined copies, which may start at the very instruction where another function does. */
  private readonly inlined = new Set<BoundPlace>();

  constructor(
    private readonly program: Program,
    private readonly module: UserModule,
    private readonly name: string,
    private readonly options: BindOptions,
  ) {
    this.floatMisuse = new FloatMisuse(program, module, this.diagnostics);
  }

  close(): void {
    this.afterCalls?.close();
  }

  places(): BoundPlace[] {
    const usesOf = valueUses(this.program);
    const returnOf = forcedReturns(this.program);
    const places = this.program.probes.flatMap((probe, index) => this.placesOf(index, usesOf(probe), returnOf(probe)));
    const distinct = places.filter((place) => !this.inlined.has(place));
    this.diagnostics.add(duplicateDiagnostics(this.program, distinct));
    return places;
  }

  symbols(): Fetch[] {
    return symbolFetches(this.program, this.diagnostics, (symbol, _, at) =>
      addressFetch(symbol, this.contextAt(at, false)),
    );
  }

  private contextAt(at: Position, savesAtEntry: boolean, statesOpcode = false): FindContext {
    const { module, options, diagnostics } = this;
    const warn: Warn = (...warning) => diagnostics.warning(at, ...warning);
    return { module, options, savesAtEntry, statesOpcode, warn };
  }

  private placesOf(index: number, uses: readonly ValueUse[], forcedReturn?: Position): BoundPlace[] {
    const probe = this.program.probes[index];
    const savesAtEntry = uses.some(
      (use) => !['PushRetval', 'PushRetvalN', 'PushGoid'].includes(use.op) && !isFloatResult(use),
    );
    const context = this.contextAt(probe.at, savesAtEntry, typeof probe.opcode === 'number');
    const found = this.diagnostics.attempt(() => {
      const places = findPlaces(probe.location, context);
      limitPlaces(places.length, probe.locationText, this.options.maxProbes);
      return this.withCallers(places, context);
    }, probe.at);
    const scope = this.scopeOf(probe);
    if (!found) return [];
    this.size.add(found.length * uses.length + found.reduce((sum, { sites }) => sum + sites.length + scope.length, 0));

    const outcomes = found.map((place) => {
      const scoped = place.refusal || scope.length === 0 ? place : { ...place, sites: inScope(place.sites, scope) };
      return this.withValues(index, scoped, uses, context, forcedReturn);
    });
    // A wildcard passes over the places that lack a value, unless it would be left with none.
    const areAllRefused = outcomes.every(({ place }) => place.refusal);
    const errors = outcomes.flatMap((each) => (areAllRefused || !each.place.refusal ? each.errors : []));
    const oncePerLine = new Map(errors.toReversed().map((error) => [JSON.stringify(error.at), error]));
    const places = outcomes.map(({ place }) => place);
    for (const [at, place] of places.entries()) {
      if (probe.location.kind === 'instruction' && found[at].instance?.isInlined) this.inlined.add(place);
    }
    // A function that exists only inlined has no first instruction of its own for an opcode to describe.
    const needsNone = probe.opcode === undefined && places.every((place) => this.inlined.has(place));
    if (!needsNone) this.diagnostics.add(opcodeDiagnostics(probe, places, this.options.verifyOpcodes));
    this.diagnostics.add(oncePerLine.values());
    return places;
  }

  private withCallers(places: readonly FoundPlace[], context: FindContext): readonly FoundPlace[] {
    if (!places.some(({ returnsElsewhere }) => returnsElsewhere)) return places;
    this.afterCalls ??= new AfterCalls(this.module, this.name, this.options, this.companions);
    return this.afterCalls.addTo(places, context);
  }

  private scopeOf({ within }: Probe): BoundSite[] {
    if (!within) return [];
    const context = this.contextAt(within.at, false);
    const scopes = (this.scopes ??= new Scopes(this.companions));
    return this.diagnostics.attempt(() => scopes.sitesFor(within, context), within.at) ?? [];
  }

  private withValues(
    probe: number,
    found: FoundPlace,
    uses: readonly ValueUse[],
    context: FindContext,
    forcedReturn?: Position,
  ): { place: BoundPlace; errors: readonly Diagnostic[] } {
    const diagnostics = new Diagnostics();
    const { location } = this.program.probes[probe];
    const checkReturn = (): void => {
      checkForcedReturn(location, found, this.module);
      if (this.program.script !== undefined) checkWordResult(found, this.module);
    };
    if (forcedReturn && !found.refusal) diagnostics.attempt(checkReturn, forcedReturn);
    // An inlined copy that `return` cannot skip is only refused, since the real function can still be skipped.
    const skipsOnError = found.byWildcard || (diagnostics.hasErrors && found.instance?.isInlined);
    const values: BoundValue[] = [];
    let saved = 0;
    for (const use of found.refusal ? [] : uses) {
      const code = diagnostics.attempt(() => valueAt(use, found, this.program, context), use.at);
      if (code) values.push({ op: use.op, operand: use.operand, ...code });
      const hadRoom = saved <= SAVED_WORDS;
      saved += savedWords({ op: use.op, ...code }, this.module.file.wordBits);
      if (hadRoom && saved > SAVED_WORDS) {
        diagnostics.error(use.at, `a return probe can keep ${SAVED_WORDS} values from the entry`);
      }
    }
    if (!found.refusal) this.floatMisuse.check(this.program.probes[probe], found, values);
    const goroutine = diagnostics.attempt(() => goroutineOf(found, this.module), this.program.probes[probe].at);
    const { name, address, opcode, length, semaphore, refusal, sites } = found;
    const place = { probe, name, address, opcode, length, semaphore, goroutine, refusal, sites, values };
    const errors = diagnostics.all;
    if (errors.length === 0 || !skipsOnError) return { place, errors };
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
  const unbound = emptyBinding(program, name, options.verifyOpcodes, wordBits);
  const diagnostics = new Diagnostics();
  if (path === undefined) return bindResult(unbound, diagnostics);
  const result = diagnostics.attempt(() => {
    const module = UserModule.open(path, options);
    const binder = new Binder(program, module, name, options);
    try {
      const binding = {
        ...unbound,
        buildId: fingerprintOf(module.file),
        places: binder.places().map((place) => withInstalledPath(place, path, name)),
        symbols: binder.symbols(),
        ...(binder.companions.length > 0 && { companions: binder.companions }),
      };
      return bindResult(binding, binder.diagnostics);
    } finally {
      binder.close();
      module.close();
    }
  }, program.module.at);
  return result ?? bindResult(unbound, diagnostics);
}
