// What the instructions of a Fetch do to the stack.
import { WordBits } from '../../support/base/words';
import { registerNumbered } from '../../arch/x86/registers';
import { signatureOf } from './floats';
import { InstructionName, INSTRUCTIONS } from './instructions';
import { Operation } from './program';

/** The words that an instruction of a Fetch takes and leaves. Only one with 64-bit words has `fp`. */
export function stackEffect({ op, operand }: Operation, wordBits: WordBits): [pops: number, pushes: number] {
  const { pops, pushes } = INSTRUCTIONS[op];
  if (pops !== 'varies' && pushes !== 'varies') return [pops, pushes];
  if (op === 'Fp') return [signatureOf(operand).takes.length, 1];
  const count = Number(operand);
  const wordsOf = (bytes: number | 'word' = 'word'): number =>
    bytes === 'word' ? 1 : Math.ceil((8 * bytes) / wordBits);
  const varying: Partial<Record<InstructionName, [number, number]>> = {
    DupN: [1, count],
    Ros: [count, 0],
    PushMem64: [1, wordsOf(8)],
    PushTime: [0, wordsOf(8)],
  };
  return varying[op] ?? [0, wordsOf(registerNumbered(count)?.bytes)];
}

/** The number of words that straight-line code adds to the stack. */
export function wordsLeftBy(code: readonly Operation[], wordBits: WordBits): number {
  return code.map((each) => stackEffect(each, wordBits)).reduce((depth, [pops, pushes]) => depth + pushes - pops, 0);
}
