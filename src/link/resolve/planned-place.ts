import { isGlob } from '../../support/base/glob';
import { Place } from '../../model/plan/plan';
import { BoundPlace, Refusal } from '../../model/program/binding';
import { Location } from '../../model/program/location';
import { withinText, Program } from '../../model/program/program';

/** The name in a location that may be a glob. */
export function patternIn(location: Location): string | undefined {
  if (location.kind === 'instruction') return location.address.symbol;
  if (location.kind === 'usdt') return `${location.provider}:${location.name}`;
  return location.kind === 'return' ? location.func : undefined;
}

/** `several` says that the probe has other places too. */
export function plannedPlace(
  program: Program,
  place: BoundPlace,
  several: boolean,
  refusal?: Refusal,
  constants?: Place['constants'],
): Place {
  const { at, settings, location, locationText, within, format } = program.probes[place.probe];
  return {
    probe: place.probe,
    at,
    location: place.name,
    address: place.address,
    opcode: place.opcode,
    ...(location.kind === 'return' && { isReturn: true }),
    settings,
    ...(within && { within: withinText(within) }),
    ...(place.goroutine && { goroutine: place.goroutine }),
    ...(format !== undefined && { format }),
    oneOfSeveral: several || (isGlob(patternIn(location) ?? '') && place.name !== locationText),
    ...(constants && { constants }),
    refusal,
  };
}
