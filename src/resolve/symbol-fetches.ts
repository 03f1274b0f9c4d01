import { Fetch } from '../program/binding';
import { Position, Diagnostics } from '../program/diagnostic';
import { Address } from '../program/location';
import { Program } from '../program/program';

/** The code for each operand of `push symbol`. What `fetchOf` throws becomes a diagnostic at the first use. */
export function symbolFetches(
  program: Program,
  diagnostics: Diagnostics,
  fetchOf: (symbol: Required<Address>, index: number, at: Position) => Fetch,
): Fetch[] {
  const uses = program.code.filter(({ op }) => op === 'PushSymbol').reverse();
  const positions = new Map<number, Position>(uses.map(({ operand, at }) => [Number(operand), at]));
  return program.symbols.map((symbol, index) => {
    const at = positions.get(index) ?? program.module.at;
    return diagnostics.attempt(() => fetchOf(symbol, index, at), at) ?? [];
  });
}
