// In a kernel module `push symbol` starts from the probed instruction, so at a return it must be computed at the entry.
// The code linker does that for values, so symbols are rewritten as values.
import { BoundPlace, BoundValue, Fetch } from '../../../model/program/binding';
import { Program } from '../../../model/program/program';
import { valueUses } from '../uses';

export function withSymbolsAsValues(program: Program): Program {
  const first = BigInt(program.expressions.length);
  const code = program.code.map((each) =>
    each.op === 'PushSymbol' ? { ...each, op: 'PushVariable' as const, operand: first + each.operand } : each,
  );
  return { ...program, code };
}

/** For a probe, the indexes of the symbols that its handler pushes. */
function symbolsUsed(program: Program): (probe: number) => number[] {
  const usesOf = valueUses(withSymbolsAsValues(program));
  const first = program.expressions.length;
  return (probe) =>
    usesOf(program.probes[probe]).flatMap(({ op, operand }) =>
      op === 'PushVariable' && operand >= first ? [operand - first] : [],
    );
}

/** For a symbol, the places whose handlers push it. */
export function symbolUsers(program: Program, places: readonly BoundPlace[]): (symbol: number) => BoundPlace[] {
  const usedBy = symbolsUsed(program);
  return (symbol) => places.filter(({ probe }) => usedBy(probe).includes(symbol));
}

/** Gives a place the values that `withSymbolsAsValues` asks of it. */
export function symbolValueAdder(program: Program, symbols: readonly Fetch[]): (place: BoundPlace) => BoundPlace {
  const usedBy = symbolsUsed(program);
  return (place) => {
    const isReturn = program.probes[place.probe].location.kind === 'return';
    const added = usedBy(place.probe).map((symbol): BoundValue => {
      const fetch = symbols[symbol];
      const code = isReturn && fetch.some(({ op }) => op === 'PushAddress') ? { atEntry: fetch, fetch: [] } : { fetch };
      return { op: 'PushVariable', operand: program.expressions.length + symbol, ...code };
    });
    return { ...place, values: [...place.values, ...added] };
  };
}
