// `.within("func")` and `.within("path:func")`, which are a probe file's `within`.
import { Within } from '../../../model/program/program';
import { ScriptPlace } from '../places';

/** A C++ name's `::` does not end the path. */
export function splitWithin(text: string): Omit<Within, 'at'> {
  const [, module, func] = /^(.*[^:]):(?!:)(.+)$/s.exec(text) ?? [];
  return module === undefined ? { func: text } : { module, func };
}

/** Its text differs from that of the plain place, so that the two do not share a probe. */
export function placeWithin(place: ScriptPlace, text: string): ScriptPlace {
  return {
    ...place,
    within: splitWithin(text),
    locationText: `${place.locationText} within ${text}`,
    point: `${place.point}.within("${text}")`,
  };
}
