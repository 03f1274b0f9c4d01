// Several aliases may stand for one call, as `syscall.pipe` and `syscall.pipe2` do. A probe that names them together, or
// matches them with a wildcard, must still run once for each call.
import { remembered } from '../../../../support/base/collections';
import type { Expansion } from '../../expand';
import { COMPAT_ALIASES } from './names';

/** The call's own alias is the best, and one that leaves out 64-bit programs the worst. Undefined for other places. */
function rankOf({ selector, name, func, conditions, prologues, epilogues }: Expansion): number | undefined {
  const alias = selector && /^(?:nd_)?syscall\.(\w+)/.exec(name)?.[1];
  const isPlain = (): boolean => [...conditions, ...prologues, ...epilogues].every(({ file }) => file.isBundled);
  if (alias === undefined || !isPlain()) return undefined;
  return alias === func ? 0 : COMPAT_ALIASES.has(alias) ? 2 : 1;
}

/** Leaves out each place of a system call that the list also has through a better alias. */
export function withoutOverlappingCalls(places: Expansion[]): Expansion[] {
  if (places.length < 2) return places;
  const keyOf = ({ func, point }: Expansion): string => `${func} ${point}`;
  const ranks = places.map(rankOf);
  const best = new Map<string, number>();
  places.forEach((place, index) => {
    const rank = ranks[index];
    if (rank !== undefined && rank < remembered(best, keyOf(place), () => rank)) best.set(keyOf(place), rank);
  });
  return places.filter((place, index) => ranks[index] === undefined || ranks[index] === best.get(keyOf(place)));
}
