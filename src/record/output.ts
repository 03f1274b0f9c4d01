import { WordBits } from '../base/words';
import { readItems } from './items';
import { Output, wholeOutput } from './printed';

export type { Output };

/** What a record's data prints. Its other items are left out. */
export function outputOf(data: Buffer, wordBits: WordBits = 64): Output[] {
  return wholeOutput(data) ?? readItems(data, wordBits).filter((item) => item.type === 'output');
}
