import { printable } from '../base/text';
import { Field } from '../program/record-format';
import { LOG_FIELDS, LogField, LogRecord, Origin } from '../record/record';
import { Template, templateOf } from '../record/template';
import { Literal } from './bytes';

/** What the formats need of an origin, worked out once. */
export class Style {
  readonly has: Readonly<Record<LogField, boolean>>;
  /** It shows nothing between the CPU and the data. */
  readonly isBare: boolean;
  /** Safe to put in a line. */
  readonly location?: Buffer;
  /** As a JSON string. */
  readonly quotedLocation?: Buffer;
  readonly template?: Template;
  readonly pieces: readonly (Literal | Field)[];

  constructor({ location, format, template }: Origin) {
    this.has = Object.fromEntries(LOG_FIELDS.map((field) => [field, format.fields.includes(field)])) as Style['has'];
    this.isBare = format.fields.length === 0 && location === undefined;
    this.location = location === undefined ? undefined : Buffer.from(printable(location));
    this.quotedLocation = location === undefined ? undefined : Buffer.from(JSON.stringify(location));
    this.template = templateOf(template);
    this.pieces = this.template?.pieces.map((piece) => (typeof piece === 'string' ? new Literal(piece) : piece)) ?? [];
  }
}

const styles = new WeakMap<Origin, Style>();
const last: { origin?: Origin; style?: Style } = {};

export function styleOf(origin: Origin): Style {
  if (origin === last.origin && last.style) return last.style;
  let style = styles.get(origin);
  if (!style) styles.set(origin, (style = new Style(origin)));
  last.origin = origin;
  return (last.style = style);
}

const SLOTS = 64;

/** Text that depends only on a record's major and minor, kept for those that were seen last. */
export class CodedText {
  private readonly codes = new Int32Array(SLOTS);
  private readonly texts = new Array<Literal | undefined>(SLOTS).fill(undefined);

  constructor(private readonly make: (major: number, minor: number) => string) {}

  of({ major, minor }: LogRecord): Literal {
    const slot = (major * 7 + minor) & (SLOTS - 1);
    const codes = (major << 16) | minor;
    const known = this.texts[slot];
    if (known && this.codes[slot] === codes) return known;
    this.codes[slot] = codes;
    return (this.texts[slot] = new Literal(this.make(major, minor)));
  }
}
