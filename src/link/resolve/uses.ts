// Which values of its place a handler needs, itself or through the procedures that it calls.
import { remembered } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { BoundValue, Fetch } from '../../model/program/binding';
import { Position, Diagnostics } from '../../model/program/diagnostic';
import { Address } from '../../model/program/location';
import { MAX_SITES_AND_VALUES } from '../../model/program/machine';
import { CodeRange, Operation, Probe, Program } from '../../model/program/program';

interface Use<Name> {
  readonly op: Name;
  readonly operand: number;
  /** Its first use. */
  readonly at: Position;
}

export type ValueUse = Use<BoundValue['op']>;

/** Uses by `valueKey`. */
export type Uses<Name = BoundValue['op']> = ReadonlyMap<string, Use<Name>>;

export function isValue(name: Operation['op']): name is BoundValue['op'] {
  if (name === 'PushDouble' || name === 'PushFloat') return true;
  if (name === 'PushGoid' || name === 'PushRetvalN') return true;
  return name === 'PushArg' || name === 'PushRetval' || name === 'PushVariable' || name === 'PushElapsed';
}

/** `str $expr` and `log $expr` are bound as `push $expr` is. Their expression's view makes the difference. */
export function boundAs(name: Operation['op']): Operation['op'] {
  return name === 'StrValue' || name === 'LogValue' ? 'PushVariable' : name;
}

export function valueKey({ op, operand }: { op: string; operand: number | bigint }): string {
  return `${op} ${operand}`;
}

/** For the start of each handler and procedure, the wanted instructions that it can come to. */
export function usesByStart<Name extends Operation['op']>(
  program: Program,
  isWanted: (op: Operation['op']) => op is Name,
): ReadonlyMap<number, Uses<Name>> {
  const handlers = new Map(program.probes.map(({ handler }) => [handler.start, handler]));
  const ranges: CodeRange[] = [...handlers.values(), ...program.procedures];
  const uses = new Map(ranges.map(({ start }) => [start, new Map<string, Use<Name>>()]));
  const callers = new Map<number, Set<number>>();
  const pending: [start: number, use: Use<Name>][] = [];
  for (const { start, end } of ranges) {
    for (const { op: written, operand, at } of program.code.slice(start, end)) {
      const op = boundAs(written);
      if (op === 'Call') remembered(callers, Number(operand), () => new Set()).add(start);
      else if (isWanted(op)) pending.push([start, { op, operand: Number(operand), at }]);
    }
  }
  for (const [start, use] of pending) {
    const known = uses.get(start);
    if (!known || known.has(valueKey(use))) continue;
    known.set(valueKey(use), use);
    for (const caller of callers.get(start) ?? []) pending.push([caller, use]);
    if (pending.length > MAX_SITES_AND_VALUES) {
      throw new UserError(
        `the handlers and procedures need more than ${MAX_SITES_AND_VALUES} values in all, the limit`,
      );
    }
  }
  return uses;
}

/** The uses of the probe's handler, and of the procedures among its constants. */
function usesOf<Name>({ handler, constants = [] }: Probe, byStart: ReadonlyMap<number, Uses<Name>>): Use<Name>[] {
  const uses = new Map(byStart.get(handler.start));
  for (const constant of constants) {
    if (typeof constant !== 'number') continue;
    for (const [key, use] of byStart.get(constant) ?? []) remembered(uses, key, () => use);
  }
  return [...uses.values()];
}

export function valueUses(program: Program): (probe: Probe) => ValueUse[] {
  const uses = usesByStart(program, isValue);
  return (probe) => usesOf(probe, uses);
}

/** Where a probe's handler has a `return`, if it has one. */
export function forcedReturns(program: Program): (probe: Probe) => Position | undefined {
  if (!program.code.some(({ op }) => op === 'Return')) return () => undefined;
  const uses = usesByStart(program, (op) => op === 'Return');
  return (probe) => usesOf(probe, uses).at(0)?.at;
}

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
