// Which values of its place a handler needs, itself or through the procedures that it calls.
import { append } from '../base/collections';
import { BoundValue } from '../program/binding';
import { Position } from '../program/diagnostic';
import { CodeRange, Operation, Probe, Program } from '../program/program';

export interface ValueUse extends Pick<BoundValue, 'op' | 'operand'> {
  /** Its first use. */
  readonly at: Position;
}

/** Uses by `valueKey`. */
export type Uses = ReadonlyMap<string, ValueUse>;

export function isValue(name: Operation['op']): name is BoundValue['op'] {
  return name === 'PushArg' || name === 'PushRetval' || name === 'PushVariable';
}

export function valueKey({ op, operand }: { op: string; operand: number | bigint }): string {
  return `${op} ${operand}`;
}

/** For the start of each handler and procedure, the values that it can come to need. */
export function usesByStart(program: Program): ReadonlyMap<number, Uses> {
  const ranges: CodeRange[] = [...program.probes.map(({ handler }) => handler), ...program.procedures];
  const uses = new Map(ranges.map(({ start }) => [start, new Map<string, ValueUse>()]));
  const callers = new Map<number, number[]>();
  const pending: [start: number, use: ValueUse][] = [];
  for (const { start, end } of ranges) {
    for (const { op, operand, at } of program.code.slice(start, end)) {
      if (op === 'Call') append(callers, Number(operand), start);
      else if (isValue(op)) pending.push([start, { op, operand: Number(operand), at }]);
    }
  }
  for (const [start, use] of pending) {
    const known = uses.get(start);
    if (!known || known.has(valueKey(use))) continue;
    known.set(valueKey(use), use);
    for (const caller of callers.get(start) ?? []) pending.push([caller, use]);
  }
  return uses;
}

export function valueUses(program: Program): (probe: Probe) => ValueUse[] {
  const uses = usesByStart(program);
  return ({ handler }) => [...(uses.get(handler.start)?.values() ?? [])];
}
