// The micro-instructions that loop over bytes. Their callbacks get pointers, which only the eBPF stack can hold.
import { HASH_FACTOR } from '../../../../model/plan/micro';
import { Assembly, Helper, R0, R1, R2, R3, R4, R5, R7, R8, R9, Reg, Routine, at, label } from '../asm/assembly';
import { Job, Local, SCRATCH, State, advance } from '../scratch';

const WORD = 8;
/** A call of the callback costs more than the work on several words, and a stack as a key has dozens. */
const ROUND_WORDS = 8;
const WORDS = [R3, R4];
const [FIRST, SECOND] = [Local.temporary, Local.temporaryEnd];

/**
 * Runs `body` for each word of the `length` bytes at the pointers, with the words in R3 and R4, and zeros past the end.
 * `body` must preserve R2, R8 and R9, and may return 1 to end the loop. `Job.value` starts at 0 and is left in R0.
 */
function forEachWord(
  asm: Assembly,
  name: string,
  span: number,
  pointers: Reg[],
  length: Reg,
  body: Routine['body'],
): void {
  const slots = [FIRST, SECOND].slice(0, pointers.length);
  const callback: Routine = {
    name,
    body: (asm) => {
      asm.load(SCRATCH, at(R2, Local.scratch.offset - FIRST.offset));
      const [offset, left] = [R8, R9];
      const last = label();
      const visit = (mask?: Reg): void => {
        slots.forEach((slot, index) => {
          asm.set(R0, at(R2, slot.offset - FIRST.offset), '+=', offset);
          asm.load(WORDS[index], at(R0));
          if (mask) asm.compute(WORDS[index], '&=', mask);
        });
        body(asm);
      };
      asm.set(offset, R1, '&=', 0xffff, '*=', ROUND_WORDS * WORD);
      asm.set(left, Job.count, '-=', offset);
      for (let word = 0; word < Math.min(ROUND_WORDS, span / WORD); word++) {
        asm.when(offset, '>=', span, () => asm.return(1));
        asm.jumpIf(left, '<=', (word + 1) * WORD, last);
        visit();
        asm.compute(offset, '+=', WORD);
      }
      asm.return(0);
      asm.place(last);
      asm.compute(left, '*=', -8, '&=', 63);
      asm.set(R5, -1, '>>=', left);
      visit(R5);
      asm.return(1);
    },
  };
  pointers.forEach((pointer, index) => asm.store(slots[index], pointer));
  asm.store(Local.scratch, SCRATCH);
  asm.store(Job.count, length);
  asm.store(Job.value, 0);
  asm.set(R1, length, '+=', ROUND_WORDS * WORD - 1, '>>=', Math.log2(ROUND_WORDS * WORD));
  asm.call(Helper.loop, R1, callback, FIRST, 0);
  asm.compute(R0, '*=', ROUND_WORDS);
  asm.set(R1, Job.count, '+=', WORD - 1, '>>=', 3);
  asm.atMost(R0, R1);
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
    asm.when(R3, '!=', R4, () => {
      for (const word of WORDS) asm.swapBytes(word);
      asm.store(Job.value, 1);
      asm.when(R3, '<', R4, () => asm.store(Job.value, -1));
      asm.return(1);
    });
  });
}

/**
 * Leaves in R0 the length of the string at R1, at most R2. eBPF has no `strnlen`, so it copies the string onto itself.
 */
export function measure(asm: Assembly): void {
  asm.compute(R2, '+=', 1);
  asm.call(Helper.readKernelString, R1, R2, R1);
  asm.compute(R0, '-=', 1);
}
