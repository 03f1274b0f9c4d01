// The routines on bytes that compiled code calls. Each takes SCRATCH, a length of at most `span`, and two pointers or
// addresses. Keys are mostly short, so those go through no loop; the last word may be read or rewritten past their end.
import { HASH_FACTOR } from '../../plan/micro';
import { Assembly, Helper, R0, R1, R2, R3, R4, R5, R7, R8, R9, Reg, Routine, at, label } from '../asm/assembly';
import { Target } from '../machine';
import { compareBytes, hashBytes } from '../micro/bytes';
import { dataOf } from '../micro/memory';
import { routine } from '../scratch';
import { callByAddress, read } from '../semantics/memory';

const WORD = 8;
const SHORT_WORDS = 4;
const [LENGTH, FIRST, SECOND, MASK] = [R2, R3, R4, R5];

/** Emits `word` for each word of short bytes but the last, and then for that with a mask. `long` must return. */
function eachWord(asm: Assembly, pointers: Reg[], word: (mask?: Reg) => void, long: () => void): void {
  const last = label();
  asm.when(LENGTH, '>', SHORT_WORDS * WORD, long);
  asm.when(LENGTH, '==', 0, () => asm.return(0));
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

export function hashing(target: Target): Routine {
  return routine('hash bytes', (asm) => {
    const mix = (mask?: Reg): void => {
      loadMasked(asm, R1, FIRST, mask);
      asm.compute(R0, '^=', R1, '*=', R4);
      asm.set(R1, R0, '>>=', 32);
      asm.compute(R0, '^=', R1);
    };
    asm.move(R0, 0);
    asm.move(R4, HASH_FACTOR);
    eachWord(asm, [FIRST], mix, () => {
      hashBytes(asm, dataOf(target).span, FIRST, LENGTH);
      asm.return(R0);
    });
    asm.return(R0);
  });
}

export function comparing(target: Target): Routine {
  return routine('compare bytes', (asm) => {
    const differ = label();
    const compare = (mask?: Reg): void => {
      loadMasked(asm, R0, FIRST, mask);
      loadMasked(asm, R1, SECOND, mask);
      asm.jumpIf(R0, '!=', R1, differ);
    };
    eachWord(asm, [FIRST, SECOND], compare, () => {
      compareBytes(asm, dataOf(target).span, FIRST, SECOND, LENGTH);
      asm.return(R0);
    });
    asm.return(0);
    asm.place(differ);
    for (const word of [R0, R1]) asm.swapBytes(word);
    asm.when(R0, '<', R1, () => asm.return(-1));
    asm.return(1);
  });
}

/** To the first pointer from the second. */
export const COPYING: Routine = {
  name: 'copy bytes',
  body: (asm) => {
    const copy = (mask?: Reg): void => {
      asm.load(R0, at(SECOND));
      if (mask) {
        asm.load(R1, at(FIRST));
        asm.compute(R0, '^=', R1, '&=', mask, '^=', R1);
      }
      asm.store(at(FIRST), R0);
    };
    eachWord(asm, [FIRST, SECOND], copy, () => {
      asm.call(Helper.readKernel, FIRST, LENGTH, SECOND);
      asm.return(0);
    });
    asm.return(0);
  },
};

/** Leaves in R0 the number of bytes at R1 before a NUL, and at most R2. A string that is copied onto itself is only measured. */
export function measure(asm: Assembly): void {
  asm.compute(R2, '+=', 1);
  asm.call(Helper.readKernelString, R1, R2, R1);
  asm.compute(R0, '-=', 1);
}

/** Gives the string's length, or -1. The string helpers bring in no page, and read one byte more than is wanted. */
export function readingString(target: Target): Routine {
  return routine('read string', (asm) => {
    const [length, into, address] = [R7, R8, R9];
    const pass = (): void => [into, length, address].forEach((each, index) => asm.move([R1, R2, R3][index], each));
    [LENGTH, FIRST, SECOND].forEach((each, index) => asm.move([length, into, address][index], each));
    pass();
    asm.compute(R2, '+=', 1);
    callByAddress(asm, target, Helper.readKernelString, Helper.readUserString);
    asm.when(R0, 's>', 0, () => {
      asm.compute(R0, '-=', 1);
      asm.return(R0);
    });
    pass();
    read(asm, target);
    asm.when(R0, '!=', 0, () => asm.return(-1));
    pass();
    measure(asm);
    asm.return(R0);
  });
}
