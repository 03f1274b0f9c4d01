// How lowered code reaches the scratch memory, where the interpreter keeps its state.
import { Operand } from '../../../../link/jit/builder';
import { Node } from '../../../../link/jit/ir';
import { Machine } from '../../../../link/jit/machine';
import { Memory, at } from '../asm/assembly';
import { Target } from '../machine';
import { numbered } from '../micro/memory';
import { Area, SCRATCH } from '../scratch';

/** The state word `run` stands for SCRATCH. */
const addressOf = (m: Machine, { offset }: Memory): Node => m.add(m.stateWord('run'), offset);

export function loadField(m: Machine, field: Memory): Node {
  return m.load(addressOf(m, field), field.size);
}

export function storeField(m: Machine, field: Memory, value: Operand): void {
  m.access('store', addressOf(m, field), [value], field.size);
}

export function passed(index: number): Memory {
  return at(SCRATCH, Area.passed + 8 * index);
}

/** The result's offset may be too large for one instruction. */
export function microField({ scratch }: Target, { offset }: Memory): Memory {
  return at(SCRATCH, scratch.micro + offset);
}

export function microRegister(target: Target, register: number): Memory {
  return microField(target, numbered(register));
}
