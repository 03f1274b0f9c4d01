// `--comm`, by a bit-parallel automaton. Bit n of its state says that the name so far matches the first n characters of
// the pattern, not counting stars.
import { UserError } from '../../../../support/base/errors';
import { stepsOf } from '../../../../support/base/glob';
import { NAME_SIZE } from '../../../../output/record/record';
import { Assembly, Helper, Label, R0, R1, R2, R3, R6, at, label } from '../asm/assembly';
import { followChain } from '../hooks/task';
import { GateTarget } from '../machine';
import { Local } from '../scratch';

interface Automaton {
  /** For each byte, the bits to which it may lead from the bit below. */
  readonly advancing: Uint32Array;
  /** The bits that a star keeps set. */
  readonly staying: number;
  readonly accepting: number;
}

function automatonOf(pattern: string): Automaton {
  const advancing = new Uint32Array(256);
  let [staying, length] = [0, 0];
  for (const step of stepsOf(Buffer.from(pattern).toString('latin1'))) {
    if (step === '*') {
      staying |= 1 << length;
      continue;
    }
    if (++length >= NAME_SIZE) {
      throw new UserError(
        `--comm ${pattern} can never match, since the kernel keeps ${NAME_SIZE - 1} bytes of a name; cut it to those`,
      );
    }
    for (const byte of advancing.keys()) if (step(String.fromCharCode(byte))) advancing[byte] |= 1 << length;
  }
  return { advancing, staying, accepting: 1 << length };
}

/** Tests the main thread's name, as `ps` shows it. Clobbers R6. */
export function skipOtherNames(asm: Assembly, { filter, privateMaps }: GateTarget, skip: Label): void {
  if (filter?.comm === undefined) return;
  const { advancing, staying, accepting } = automatonOf(filter.comm);
  const [matched, table, byte] = [R6, R3, R1];
  const ended = label();
  asm.call(Helper.currentTask);
  followChain(asm, R0, 'task_struct.group_leader');
  asm.pointAtMember(R0, 'task_struct.comm');
  asm.call(Helper.readKernel, Local.temporary, NAME_SIZE, R0);
  const map = privateMaps.table('comm', () => advancing);
  asm.mapValue(table, map);
  asm.move(matched, 1);
  for (let index = 0; index < NAME_SIZE - 1; index++) {
    asm.load(byte, at(Local.temporary.base, Local.temporary.offset + index, 1));
    asm.jumpIf(byte, '==', 0, ended);
    asm.compute(byte, '<<=', 2, '+=', table);
    asm.load(R2, at(byte, 0, 4));
    asm.set(R0, matched, '<<=', 1, '&=', R2);
    asm.compute(matched, '&=', staying, '|=', R0);
  }
  asm.place(ended);
  asm.compute(matched, '&=', accepting);
  asm.jumpIf(matched, '==', 0, skip);
}
