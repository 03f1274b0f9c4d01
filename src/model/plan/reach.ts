import { append, remembered } from '../../support/base/collections';
import { INSTRUCTIONS } from '../program/instructions';
import { Operation } from '../program/program';
import { microSuccessors } from './micro';

function successors({ op, operand }: Operation, index: number): number[] {
  if (op === 'Micro') return microSuccessors(operand, index);
  const { operand: kind, effects } = INSTRUCTIONS[op];
  const named = kind === 'label' || kind === 'procedure' ? [Number(operand)] : [];
  return effects.endsFlow ? named : [...named, index + 1];
}

/** The indexes, in order, of the instructions that can run from these starts, with the procedures that they call. */
export function reachable(code: readonly Operation[], starts: Iterable<number>): number[] {
  const seen = new Set(starts);
  for (const index of seen) for (const next of successors(code[index], index)) seen.add(next);
  return [...seen].sort((a, b) => a - b);
}

const knownPredecessors = new WeakMap<readonly Operation[], ReadonlyMap<number, number[]>>();

/** The instructions from which one of these can be reached. For many starts, it is far cheaper than `reachable`. */
export function leadingTo(code: readonly Operation[], goals: Iterable<number>): ReadonlySet<number> {
  const found = new Set(goals);
  if (found.size === 0) return found;
  const predecessors = remembered(knownPredecessors, code, () => {
    const lists = new Map<number, number[]>();
    code.forEach((operation, index) => successors(operation, index).forEach((next) => append(lists, next, index)));
    return lists;
  });
  for (const index of found) for (const before of predecessors.get(index) ?? []) found.add(before);
  return found;
}
