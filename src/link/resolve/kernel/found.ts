// What each kind of kernel location gives, and how that becomes a probe's checked places.
import { BoundPlace, BoundValue, ValueCode } from '../../../model/program/binding';
import { Diagnostic, Warn, Diagnostics, DiagnosticError, inReadingOrder } from '../../../model/program/diagnostic';
import { isReturn } from '../../../model/program/location';
import { Probe, Program } from '../../../model/program/program';
import { BindingSize, limitPlaces, duplicateDiagnostics, opcodeDiagnostics } from '../checks';
import { elapsedValue } from '../fetch';
import { BindError } from '../problem';
import { ValueUse, valueUses, valueKey } from '../uses';

/** A place with one site, or none if it is refused. `planOf` adds the entry site that a return probe needs. */
export interface FoundPlace extends Omit<BoundPlace, 'probe' | 'values'> {
  /** A wildcard matched it, so a value that it lacks only refuses this place, and is not an error in the file. */
  readonly byWildcard?: boolean;
  /** Undefined for a value that is looked up where the program is applied. Throws a UserError. */
  value(use: ValueUse, program: Program): ValueCode | undefined;
}

export interface SourceSearch {
  readonly sourceDir?: string;
  readonly maxProbes: number;
  readonly warn: Warn;
}

/** Gives no place for a probe that is left to the machine where the program is applied. Throws a UserError. */
export type Finder = (probe: Probe, index: number, search: SourceSearch) => FoundPlace[];

export const NO_BYTES = new Uint8Array();

/** For a place that has no arguments, result or variables. */
export function noValues(name: string): FoundPlace['value'] {
  return ({ op }) => {
    const what = op === 'PushArg' ? 'arguments' : op === 'PushRetval' ? 'result' : 'variables';
    throw new BindError(`${name} has no ${what}`, 'use "push r", or "push symbol" and "push mem"');
  };
}

function valueOf(found: FoundPlace, use: ValueUse, { location }: Probe, program: Program): BoundValue | undefined {
  if (use.op === 'PushDouble' || use.op === 'PushFloat')
    throw new BindError('the kernel passes no floating-point values');
  if (use.op === 'PushGoid' || use.op === 'PushRetvalN') {
    throw new BindError(`${found.name} is not Go code, so it has no goroutine, and one result at most`);
  }
  const code = use.op === 'PushElapsed' ? elapsedValue(found.name, isReturn(location), 64) : found.value(use, program);
  return code && { op: use.op, operand: use.operand, ...code };
}

function placeOf(found: FoundPlace, probe: number, values: BoundValue[], cause?: Diagnostic): BoundPlace {
  const { name, symbol, address, opcode, length, refusal, sites } = found;
  const place = { probe, name, symbol, address, opcode, length, refusal, sites, values };
  if (!cause) return place;
  return { ...place, refusal: { status: 'EXCLUDED REGION', cause: cause.message }, sites: [], values: [] };
}

export interface Search {
  readonly probes: readonly number[];
  readonly maxProbes: number;
  readonly sourceDir?: string;
  readonly diagnostics: Diagnostics;
}

/** The places of each probe, with their values. A probe with an error in its location is left out. */
export function findAll(program: Program, find: Finder, search: Search): Map<number, BoundPlace[]> {
  const usesOf = valueUses(program);
  const places = new Map<number, BoundPlace[]>();
  const size = new BindingSize();
  // Find all places first: a value must not be read from an instruction that any probe overwrites.
  const located = search.probes.map((index) => {
    const probe = program.probes[index];
    const warn: Warn = (...warning) => search.diagnostics.warning(probe.at, ...warning);
    const all = search.diagnostics.attempt(() => {
      const found = find(probe, index, { ...search, warn });
      limitPlaces(found.length, probe.locationText, search.maxProbes);
      return found;
    }, probe.at);
    return { index, probe, all };
  });
  for (const { index, probe, all } of located) {
    if (!all) continue;
    const firstErrors = new Map<ValueUse, Diagnostic>();
    const uses = usesOf(probe);
    size.add(all.length * (uses.length + 1));
    const bound = all.map((found) => {
      const errors = new Diagnostics();
      const values = (found.refusal ? [] : uses).flatMap((use) => {
        const before = errors.all.length;
        const value = errors.attempt(() => valueOf(found, use, probe, program), use.at);
        if (errors.all.length > before && !firstErrors.has(use)) firstErrors.set(use, errors.all[before]);
        return value ?? [];
      });
      return placeOf(found, index, values, found.byWildcard ? errors.all.at(0) : undefined);
    });
    const skipsOnError = all.every(({ byWildcard }) => byWildcard) && bound.some(({ refusal }) => !refusal);
    if (!skipsOnError) search.diagnostics.add(firstErrors.values());
    places.set(index, bound);
  }
  return places;
}

/** Missing and wrong opcodes, and two probes in one place. */
export function checkPlaces(
  program: Program,
  places: ReadonlyMap<number, BoundPlace[]>,
  verify: boolean,
): Diagnostic[] {
  return [
    ...[...places].flatMap(([probe, bound]) => opcodeDiagnostics(program.probes[probe], bound, verify)),
    ...duplicateDiagnostics(program, [...places.values()].flat()),
  ];
}

/** The first value that a place needs and has not got. */
export function lackingValue(program: Program, places: Iterable<BoundPlace>): ValueUse | undefined {
  const usesOf = valueUses(program);
  for (const { probe, values, refusal } of places) {
    const known = new Set(values.map(valueKey));
    const lacking = refusal ? undefined : usesOf(program.probes[probe]).find((use) => !known.has(valueKey(use)));
    if (lacking) return lacking;
  }
  return undefined;
}

export function throwErrors({ all }: Diagnostics): void {
  const errors = all.filter(({ severity }) => severity === 'error');
  if (errors.length > 0) throw new DiagnosticError(inReadingOrder(errors));
}
