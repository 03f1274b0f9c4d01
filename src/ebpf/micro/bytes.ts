// The micro-instructions that loop over bytes. Their callbacks get pointers, which only the eBPF stack can hold.
import { HASH_FACTOR } from '../../plan/micro';
import { Assembly, Helper, R0, R1, R2, R3, R4, R5, R7, Reg, Routine, at } from '../asm/assembly';
import { Job, Local, SCRATCH, State, advance } from '../scratch';

const WORD = 8;
const [FIRST, SECOND] = [Local.temporary, Local.temporaryEnd];

/**
 * Runs `body` for each word of the `length` bytes at the pointers, with the words in R3 and R4, and zeros past the end.
 * `Job.value` starts at 0 and is left in R0.
 */
function forEachWord(
  asm: Assembly,
  name: string,
  span: number,
  pointers: Reg[],
  length: Reg,
  body: Routine['body'],
): void {
  const places = [FIRST, SECOND].slice(0, pointers.length);
  const callback: Routine = {
    name,
    body: (asm) => {
      asm.load(SCRATCH, at(R2, Local.scratch.offset - FIRST.offset));
      asm.compute(R1, '&=', 0xffff, '*=', WORD);
      asm.when(R1, '>=', span, () => asm.return(1));
      asm.set(R0, Job.count, '-=', R1);
      asm.move(R5, -1);
      asm.when(R0, '<', WORD, () => {
        asm.compute(R0, '*=', 8);
        asm.compute(R5, '<<=', R0, '^=', -1);
      });
      places.forEach(({ offset }, index) => {
        asm.set(R0, at(R2, offset - FIRST.offset), '+=', R1);
        asm.set([R3, R4][index], at(R0), '&=', R5);
      });
      body(asm);
      asm.return(0);
    },
  };
  pointers.forEach((pointer, index) => asm.store(places[index], pointer));
  asm.store(Local.scratch, SCRATCH);
  asm.store(Job.count, length);
  asm.store(Job.value, 0);
  asm.set(R1, length, '+=', WORD - 1, '>>=', 3);
  asm.call(Helper.loop, R1, callback, FIRST, 0);
  advance(asm, State.work, R0);
  asm.load(R0, Job.value);
}

export function hashBytes(asm: Assembly, span: number, bytes: Reg, length: Reg): void {
  forEachWord(asm, 'hash', span, [bytes], length, (asm) => {
    asm.move(R7, HASH_FACTOR);
    asm.set(R0, Job.value, '^=', R3, '*=', R7);
    asm.set(R1, R0, '>>=', 32, '^=', R0);
    asm.store(Job.value, R1);
  });
}

export function compareBytes(asm: Assembly, span: number, first: Reg, second: Reg, length: Reg): void {
  forEachWord(asm, 'compare', span, [first, second], length, (asm) => {
    asm.when(R3, '==', R4, () => asm.return(0));
    for (const word of [R3, R4]) asm.swapBytes(word);
    asm.store(Job.value, 1);
    asm.when(R3, '<', R4, () => asm.store(Job.value, -1));
    asm.return(1);
  });
}
