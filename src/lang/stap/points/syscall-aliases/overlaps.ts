// Several aliases may stand for one call, as `syscall.pipe` and `syscall.pipe2` do. A probe that names them together, or
// matches them with a wildcard, must still run once for each call.
import { remembered } from '../../../../support/base/collections';
import type { Expansion } from '../../expand';
import type { Script } from '../../syntax/tree';
import { COMPAT_ALIASES, NEWER_CALLS, callsNamedIn } from './names';

const aliasOf = ({ selector, name }: Expansion): string | undefined =>
  selector && /^(?:nd_)?syscall\.(\w+)/.exec(name)?.[1];

/** The call's own alias is the best, and one that leaves out 64-bit programs the worst. Undefined for other places. */
function rankOf(place: Expansion): number | undefined {
  const [{ func, conditions, prologues, epilogues }, alias] = [place, aliasOf(place)];
  const isPlain = (): boolean => [...conditions, ...prologues, ...epilogues].every(({ file }) => file.isBundled);
  if (alias === undefined || !isPlain()) return undefined;
  return alias === func ? 0 : COMPAT_ALIASES.has(alias) ? 2 : 1;
}

/** Leaves out each place of a system call that the list also has through a better alias, or the script by its own. */
export function withoutOverlappingCalls(given: readonly Expansion[], script: Script): Expansion[] {
  const isNewerCall = (place: Expansion): boolean => NEWER_CALLS.get(aliasOf(place) ?? '') === place.func;
  const places = given.filter((place) => !(isNewerCall(place) && callsNamedIn(script).has(place.func)));
  const keyOf = ({ func, point }: Expansion): string => `${func} ${point}`;
  const ranks = places.map(rankOf);
  const best = new Map<string, number>();
  places.forEach((place, index) => {
    const rank = ranks[index];
    if (rank !== undefined && rank < remembered(best, keyOf(place), () => rank)) best.set(keyOf(place), rank);
  });
  return places.filter((place, index) => ranks[index] === undefined || ranks[index] === best.get(keyOf(place)));
}
