// String and key operations for compiled code. Each takes a length of at most `span` in R2, and pointers in R3 and R4.
//
// Keys are mostly short, and the kernel's speculation mitigations make a call cost more than the work on such a key. So
// short ones are handled inline and unrolled; the last word may be read or rewritten past their end.
import { HASH_FACTOR } from '../../../../model/plan/micro';
import { Assembly, Helper, Label, R0, R1, R2, R3, R4, R5, R7, R8, Reg, Routine, at, label } from '../asm/assembly';
import { Target } from '../machine';
import { compareBytes, hashBytes, measure } from '../micro/bytes';
import { dataOf } from '../micro/memory';
import { SCRATCH, routine } from '../scratch';
import { callByAddress, read } from '../semantics/memory';

const WORD = 8;
const SHORT_WORDS = 4;
const [LENGTH, FIRST, SECOND, MASK] = [R2, R3, R4, R5];

/**
 * Emits `word` for each word of a short string, with a mask for the last, and `long` for longer ones. R0 starts as 0.
 */
function eachWord(asm: Assembly, pointers: Reg[], done: Label, word: (mask?: Reg) => void, long: () => void): void {
  const last = label();
  asm.when(LENGTH, '>', SHORT_WORDS * WORD, () => {
    long();
    asm.jump(done);
  });
  asm.move(R0, 0);
  asm.jumpIf(LENGTH, '==', 0, done);
  for (let words = 1; words < SHORT_WORDS; words++) {
    asm.jumpIf(LENGTH, '<=', words * WORD, last);
    word();
    for (const pointer of pointers) asm.compute(pointer, '+=', WORD);
  }
  asm.place(last);
  asm.compute(LENGTH, '*=', -8, '&=', 63);
  asm.set(MASK, -1, '>>=', LENGTH);
  word(MASK);
}

function loadMasked(asm: Assembly, dst: Reg, pointer: Reg, mask?: Reg): void {
  asm.load(dst, at(pointer));
  if (mask) asm.compute(dst, '&=', mask);
}

/** Leaves the hash in R0. */
export function hash(asm: Assembly, target: Target): void {
  const done = label();
  const mix = (mask?: Reg): void => {
    loadMasked(asm, R1, FIRST, mask);
    asm.compute(R0, '^=', R1, '*=', R4);
    asm.set(R1, R0, '>>=', 32);
    asm.compute(R0, '^=', R1);
  };
  const long = routine('hash bytes', (asm) => {
    hashBytes(asm, dataOf(target).span, FIRST, LENGTH);
    asm.return(R0);
  });
  asm.move(R4, HASH_FACTOR);
  eachWord(asm, [FIRST], done, mix, () => asm.call(long, SCRATCH));
  asm.place(done);
}

/** Leaves -1, 0 or 1 in R0. */
export function compare(asm: Assembly, target: Target): void {
  const [differ, done] = [label(), label()];
  const compareWord = (mask?: Reg): void => {
    loadMasked(asm, R0, FIRST, mask);
    loadMasked(asm, R1, SECOND, mask);
    asm.jumpIf(R0, '!=', R1, differ);
  };
  const long = routine('compare bytes', (asm) => {
    compareBytes(asm, dataOf(target).span, FIRST, SECOND, LENGTH);
    asm.return(R0);
  });
  eachWord(asm, [FIRST, SECOND], done, compareWord, () => asm.call(long, SCRATCH));
  asm.move(R0, 0);
  asm.jump(done);
  asm.place(differ);
  asm.move(R2, R0);
  for (const word of [R2, R1]) asm.swapBytes(word);
  asm.move(R0, 1);
  asm.when(R2, '<', R1, () => asm.move(R0, -1));
  asm.place(done);
}

/** Copies from the second pointer to the first. */
export function copy(asm: Assembly): void {
  const done = label();
  const copyWord = (mask?: Reg): void => {
    asm.load(R0, at(SECOND));
    if (mask) {
      asm.load(R1, at(FIRST));
      asm.compute(R0, '^=', R1, '&=', mask, '^=', R1);
    }
    asm.store(at(FIRST), R0);
  };
  eachWord(asm, [FIRST, SECOND], done, copyWord, () => asm.call(Helper.readKernel, FIRST, LENGTH, SECOND));
  asm.place(done);
}

/**
 * Leaves the string's length in R0, or -1. `pass` sets the arguments of `read`. The kernel's string helpers cannot
 * fault pages in, and read one byte more than is wanted, so after their failure a plain read is tried.
 */
export function readString(asm: Assembly, target: Target, pass: () => void): void {
  const slowly: Routine = {
    name: 'read string',
    body: (asm) => {
      const [into, length] = [R7, R8];
      asm.move(into, R1);
      asm.move(length, R2);
      read(asm, target);
      asm.when(R0, '!=', 0, () => asm.return(-1));
      asm.move(R1, into);
      asm.move(R2, length);
      measure(asm);
      asm.return(R0);
    },
  };
  pass();
  asm.compute(R2, '+=', 1);
  callByAddress(asm, target, Helper.readKernelString, Helper.readUserString);
  asm.compute(R0, '-=', 1);
  asm.when(R0, 's<', 0, () => {
    pass();
    asm.call(slowly);
  });
}
