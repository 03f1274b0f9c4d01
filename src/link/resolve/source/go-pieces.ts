// Go's compiler lists the pieces of a variable without the padding between them, and leaves out those that it never
// computes. Taken as written, every later piece would be read as part of another member.
import { WordBits } from '../../../support/base/words';
import { CType, bare } from '../../../binary/ctypes/types';
import { ObjectLocation } from '../../../binary/dwarf/location';
import { Unavailable } from '../../../binary/dwarf/term';
import { layoutOf } from './go-results';

const UNPLACED = 'is in pieces that the Go compiler does not describe in full';

/** `isPieced` says whether the description has pieces; a vector register has some anyway. Throws Unavailable. */
export function alignedPieces(
  location: ObjectLocation,
  isPieced: boolean,
  type: CType,
  wordBits: WordBits,
): ObjectLocation {
  const plain = bare(type);
  if (plain.kind !== 'record') return location;
  const pieces = isPieced && location.kind === 'pieces' ? location.pieces : [];
  const starts = [0];
  for (const { bitSize } of pieces) starts.push(starts[starts.length - 1] + bitSize / 8);
  if (starts[pieces.length] === plain.size) return location;
  if (wordBits === 32 && plain.size <= 4 && !isPieced) return location;
  const { scalars } = layoutOf(type);
  if (wordBits === 32 || !scalars || starts[pieces.length] > plain.size) throw new Unavailable(UNPLACED);
  const isAsLarge = (index: number, size: number): boolean => index in pieces && pieces[index].bitSize === 8 * size;
  if (scalars.length === 1 || scalars.every(({ at, size }) => isAsLarge(starts.indexOf(at), size))) return location;
  if (pieces.length !== scalars.length || !scalars.every(({ size }, index) => isAsLarge(index, size))) {
    throw new Unavailable(UNPLACED);
  }
  const padded = scalars.flatMap(({ at, size }, index) => {
    const padding = (scalars.at(index + 1)?.at ?? plain.size) - at - size;
    return padding > 0 ? [pieces[index], { bitSize: 8 * padding }] : [pieces[index]];
  });
  return { kind: 'pieces', pieces: padded };
}
