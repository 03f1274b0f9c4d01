// What binding and linking share between the kernel and its modules.
import { BoundPlace } from '../../program/binding';
import { Diagnostic, DiagnosticError, Diagnostics, inReadingOrder } from '../../program/diagnostic';
import { Program } from '../../program/program';
import { duplicateDiagnostics, opcodeDiagnostics } from '../checks';
import { ValueUse, valueKey, valueUses } from '../uses';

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
