import { UserError } from '../../support/base/errors';
import { HintedError } from '../../model/program/diagnostic';

/** Something that a probe file names cannot be found or used. It becomes a diagnostic where the file names it. */
export class BindError extends HintedError {}

export function needsReturn(place: string, instruction = 'push retval'): BindError {
  return new BindError(`"${instruction}" needs a return probe, and ${place} is not one`, 'add %return to the location');
}

/** Gives a test that passes this many times for each module, to bound searches that read all of a module's names. */
export function allowance(times: number): (module: object) => boolean {
  const used = new WeakMap<object, number>();
  return (module) => {
    const count = used.get(module) ?? 0;
    used.set(module, count + 1);
    return count < times;
  };
}

/** A search for a hint is slow, so only the first unknown symbols of a module get one. */
export const mayLookForHint = allowance(20);

const MAX_LISTED = 12;

/** A list for a message, cut where it would be too long to read. */
export function listed(items: readonly string[]): string {
  const more = items.length - MAX_LISTED;
  return items.slice(0, MAX_LISTED).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

/** The module is not the build that the program was bound to. */
export class OtherBuildError extends UserError {}
