// Links the sites that a return probe has in other files, its callers. Those only save returns from being missed, so
// what stands in their way takes them out, and is no error.
import { WordBits } from '../../../support/base/words';
import {
  Binding,
  BoundPlace,
  BoundSite,
  BoundValue,
  Companion,
  Fetch,
  isCallerRole,
  savedWords,
} from '../../../model/program/binding';
import { SAVED_WORDS } from '../../../model/program/machine';
import { Program } from '../../../model/program/program';
import { op } from '../fetch';

/** No instruction has this operand, so the value is only saved. */
const LOAD_BIAS: BoundValue = { op: 'PushVariable', operand: -1, atEntry: [op('PushAddress', 0)], fetch: [] };

function isInOtherCaller({ role, companion }: BoundSite): boolean {
  return companion !== undefined && isCallerRole(role);
}

function usesLoadBias(fetch: Fetch): boolean {
  return fetch.some(({ op: name }) => name === 'PushAddress');
}

/** The binding without the callers that have been removed or replaced since it was made. */
export function withPresentCallers(binding: Binding, isPresent: (companion: Companion) => boolean): Binding {
  const { companions, places } = binding;
  if (!companions) return binding;
  const needed = new Set(
    places.flatMap(({ sites }) => sites.flatMap((site) => (isInOtherCaller(site) ? [] : (site.companion ?? [])))),
  );
  const kept = [...companions.keys()].filter((index) => needed.has(index) || isPresent(companions[index]));
  if (kept.length === companions.length) return binding;
  const renumbered = (site: BoundSite): BoundSite[] => {
    if (site.companion === undefined) return [site];
    return kept.includes(site.companion) ? [{ ...site, companion: kept.indexOf(site.companion) }] : [];
  };
  return {
    ...binding,
    companions: kept.map((index) => companions[index]),
    places: places.map((place) => ({ ...place, sites: place.sites.flatMap(renumbered) })),
  };
}

/**
 * A handler that runs in another file gets that file's load bias. So the entry saves the module's, for the addresses
 * in the place's values. `push symbol` and `arm` have no such way round.
 */
export function withOwnLoadBias(place: BoundPlace, program: Program, wordBits: WordBits): BoundPlace {
  const { sites, values } = place;
  if (!sites.some(isInOtherCaller)) return place;
  const { handler } = program.probes[place.probe];
  const code = [handler, ...program.procedures].flatMap(({ start, end }) => program.code.slice(start, end));
  const slot = values.reduce((sum, value) => sum + savedWords(value, wordBits), 0);
  const needsSlot = values.some(({ fetch }) => usesLoadBias(fetch));
  if (code.some(({ op: name }) => name === 'PushSymbol' || name === 'Arm') || (needsSlot && slot >= SAVED_WORDS)) {
    return { ...place, sites: sites.filter((site) => !isInOtherCaller(site)) };
  }
  if (!needsSlot) return place;
  const rebased = (fetch: Fetch): Fetch =>
    fetch.flatMap((each) =>
      each.op === 'PushAddress' ? [op('PushSaved', slot), op('Push', each.operand), op('Add')] : each,
    );
  return { ...place, values: [...values.map((value) => ({ ...value, fetch: rebased(value.fetch) })), LOAD_BIAS] };
}
