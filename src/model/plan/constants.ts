// The table from which `MicroOp.Constant` takes the strings of a place. Both engines give it this layout.
import { remembered } from '../../support/base/collections';
import { WORD } from '../program/data-layout';
import { Place } from './plan';

/**
 * A list is a word with its count, and then a word with the offset of each string. A string is a word with its length,
 * and then its bytes, padded to a whole word. The first word is 0: both the empty list and the empty string.
 */
export interface ConstantTable {
  readonly bytes: Buffer;
  /** For each place, the offset of its list. */
  readonly lists: readonly number[];
}

function layOut(places: readonly Place[]): ConstantTable {
  let size = WORD;
  const reserve = (bytes: number): number => {
    const at = size;
    size += WORD + Math.ceil(bytes / WORD) * WORD;
    return at;
  };
  const strings = new Map([['', 0]]);
  const lists = places.map(({ constants = [] }) => {
    for (const text of constants) remembered(strings, text, () => reserve(text.length));
    return constants.length > 0 ? reserve(constants.length * WORD) : 0;
  });
  const bytes = Buffer.alloc(size);
  for (const [text, at] of strings) {
    bytes.writeUInt32LE(text.length, at);
    if (text !== '') bytes.write(text, at + WORD, 'latin1');
  }
  places.forEach(({ constants = [] }, place) => {
    bytes.writeUInt32LE(constants.length, lists[place]);
    constants.forEach((text, index) => bytes.writeUInt32LE(strings.get(text) ?? 0, lists[place] + WORD * (1 + index)));
  });
  return { bytes, lists };
}

const tables = new WeakMap<readonly Place[], ConstantTable>();

export function constantTable(places: readonly Place[]): ConstantTable {
  return remembered(tables, places, () => layOut(places));
}
