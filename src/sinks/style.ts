import { remembered } from '../base/collections';
import { printable } from '../base/text';
import { LOG_FIELDS, LogField, Origin } from '../record/record';

/** What the formats need of an origin. */
interface Style {
  readonly has: Readonly<Record<LogField, boolean>>;
  /** Safe to put in a line. */
  readonly location?: Buffer;
}

/** A function that works its value out once for each origin. */
export function perOrigin<T>(make: (origin: Origin) => T): (origin: Origin) => T {
  const known = new WeakMap<Origin, T>();
  return (origin) => known.get(origin) ?? remembered(known, origin, () => make(origin));
}

export const styleOf = perOrigin(({ location, format }): Style => ({
  has: Object.fromEntries(LOG_FIELDS.map((field) => [field, format.fields.includes(field)])) as Style['has'],
  location: location === undefined ? undefined : Buffer.from(printable(location)),
}));
