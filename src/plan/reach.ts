import { INSTRUCTIONS } from '../program/instructions';
import { Operation } from '../program/program';
import { microSuccessors } from './micro';

/** The indexes, in order, of the instructions that can run from these starts, with the procedures that they call. */
export function reachable(code: readonly Operation[], starts: Iterable<number>): number[] {
  const seen = new Set<number>();
  const pending = [...starts];
  for (let index = pending.pop(); index !== undefined; index = pending.pop()) {
    if (seen.has(index)) continue;
    seen.add(index);
    const { op, operand } = code[index];
    if (op === 'Micro') {
      pending.push(...microSuccessors(operand, index));
      continue;
    }
    const { operand: kind, effects } = INSTRUCTIONS[op];
    if (kind === 'label' || kind === 'procedure') pending.push(Number(operand));
    if (!effects.endsFlow) pending.push(index + 1);
  }
  return [...seen].sort((a, b) => a - b);
}
