// What binding and linking share between the kernel and its modules.
import { Binding, BoundPlace, Fetch } from '../../program/binding';
import { Diagnostic, DiagnosticError, Position } from '../../program/diagnostic';
import { Address, Program } from '../../program/program';
import { duplicateDiagnostics, opcodeDiagnostics } from '../checks';
import { diagnosing } from '../problem';
import { ValueUse, valueKey, valueUses } from '../uses';

export function emptyBinding(program: Program, name: string, verifyOpcodes: boolean): Binding {
  return { name, wordBits: 64, buildId: '', verifyOpcodes, places: [], symbols: program.symbols.map(() => []) };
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

/** The code for each operand of `push symbol`. What `fetchOf` throws becomes a diagnostic at the first use. */
export function symbolFetches(
  program: Program,
  diagnostics: Diagnostic[],
  fetchOf: (symbol: Required<Address>, index: number) => Fetch,
): Fetch[] {
  const uses = program.code.filter(({ op }) => op === 'PushSymbol').reverse();
  const positions = new Map<number, Position>(uses.map(({ operand, at }) => [Number(operand), at]));
  return program.symbols.map(
    (symbol, index) =>
      diagnosing(diagnostics, positions.get(index) ?? program.module.at, () => fetchOf(symbol, index)) ?? [],
  );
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

export function inFileOrder(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  return diagnostics.toSorted((a, b) => a.at.file.localeCompare(b.at.file) || a.at.line - b.at.line);
}

export function throwErrors(diagnostics: readonly Diagnostic[]): void {
  const errors = diagnostics.filter(({ severity }) => severity === 'error');
  if (errors.length > 0) throw new DiagnosticError(inFileOrder(errors));
}
