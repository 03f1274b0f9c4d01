// `bound` as plain instructions, so that `push $v[2]` needs no data area.
import { Fetch } from '../../model/program/binding';
import { BadOperand, Exception } from '../../model/program/machine';
import { Operation } from '../../model/program/program';
import { op } from './fetch';

/** `index length → index word`, where the word is negative only if the index is not, and is below the length. */
const TEST = [op('PushTspN', 1), op('Sub'), op('PushTspN', 1), op('Neg'), op('And')];
const RAISE = [op('Ros', 1), op('Push', BadOperand.Index), op('Push', Exception.INVALID_OPERAND), op('Rx')];

/** The operands of its jumps count from its start. */
export function withIndexChecks(fetch: Fetch): Fetch {
  const code: Operation[] = [];
  for (const each of fetch) {
    if (each.op !== 'CheckIndex') code.push(each);
    else code.push(...TEST, op('Jlt', code.length + TEST.length + 1 + RAISE.length), ...RAISE, op('Ros', 1));
  }
  return code;
}
