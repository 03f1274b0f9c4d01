import { printable } from '../base/text';
import { LOG_FIELDS, LogField, Origin } from '../record/record';

/** What the formats need of an origin, worked out once. */
export interface Style {
  readonly has: Readonly<Record<LogField, boolean>>;
  /** Safe to put in a line. */
  readonly location?: Buffer;
  /** As a JSON string. */
  readonly quotedLocation?: Buffer;
}

const styles = new WeakMap<Origin, Style>();

export function styleOf(origin: Origin): Style {
  let style = styles.get(origin);
  if (!style) {
    const { location, format } = origin;
    style = {
      has: Object.fromEntries(LOG_FIELDS.map((field) => [field, format.fields.includes(field)])) as Style['has'],
      location: location === undefined ? undefined : Buffer.from(printable(location)),
      quotedLocation: location === undefined ? undefined : Buffer.from(JSON.stringify(location)),
    };
    styles.set(origin, style);
  }
  return style;
}
