// A layout is the steps by which native/render writes a record as text.
import { lazy, remembered } from '../../support/base/collections';
import { printable } from '../../support/base/text';
import { Header, LOG_FIELDS, LogField, LogRecord, Origin } from '../record/record';
import { wallOffsetNow } from '../record/wall-clock';
import { loadAddon } from '../../support/system/native';
import { Bytes } from './bytes';

/** `Step` in native/render/layout.h. */
const Code = {
  End: 0,
  Literal: 1,
  Decimal: 2,
  Hex: 3,
  Name: 4,
  JsonName: 5,
  WallTime: 6,
  Dump: 7,
  HexData: 8,
  UnlessPrinted: 9,
  Word: 10,
  String: 11,
  EndOfFields: 12,
} as const;

/** Literal text, or a `Code` with its operands. */
export type Step = string | readonly number[];

export const Steps = {
  decimal: (member: keyof typeof Header, size: 2 | 4 | 8): Step => [Code.Decimal, Header[member], size],
  hex: (offset: number, size: 2 | 4 | 8, leastDigits = 1): Step => [Code.Hex, offset, size, leastDigits],
  name: [Code.Name],
  jsonName: [Code.JsonName],
  wallTime: [Code.WallTime],
  dump: [Code.Dump],
  hexData: [Code.HexData],
  /** The steps from here on give up on a record that does not fit them, which TypeScript then formats. */
  unlessPrinted: [Code.UnlessPrinted],
  word: (letter: 'd' | 'u' | 'x', size: number, ahead: number): Step => [Code.Word, letter.charCodeAt(0), size, ahead],
  string: [Code.String],
  endOfFields: [Code.EndOfFields],
} as const;

/** An offset in `store`. */
export type Layout = number;
export const NO_LAYOUT: Layout = 0;

/** The most that a step writes (a name with every byte escaped), and the most for each byte of the record's data. */
const MOST_FOR_STEP = 96;
const MOST_FOR_BYTE = 7;
const LONGEST_LITERAL = 255;
/** The renderer copies a short literal as one fixed-size block, and so may read this far past the store's end. */
const OVERREAD = 32;

interface Renderer {
  /**
   * Adds records to `out` after `length`, until one has no layout, does not fit it, or would pass `limit`. Gives their
   * number, and puts in `ends` where each ends.
   */
  render(
    store: Buffer,
    buffer: Buffer,
    offsets: Uint32Array,
    layouts: Uint32Array,
    out: Buffer,
    length: number,
    limit: number,
    ends: Uint32Array,
    wallOffset: bigint,
  ): number;
}

const renderer = lazy(() => loadAddon('render') as Renderer);
const store = new Bytes().byte(Code.End);
const stored = new Map<string, Layout>();

function addLiteral(code: Bytes, text: string): void {
  const bytes = Buffer.from(text);
  for (let at = 0; at < bytes.length; at += LONGEST_LITERAL) {
    const piece = bytes.subarray(at, at + LONGEST_LITERAL);
    code.byte(Code.Literal).byte(piece.length).copy(piece);
  }
}

/** Equal layouts are stored once, so the store does not grow as origins are made again. */
export function layoutOf(steps: readonly Step[]): Layout {
  const code = new Bytes();
  let text = '';
  for (const step of [...steps, [Code.End]]) {
    if (typeof step === 'string') {
      text += step;
      continue;
    }
    addLiteral(code, text);
    text = '';
    for (const byte of step) code.byte(byte);
  }
  return remembered(stored, code.view().toString('latin1'), () => {
    const layout = store.length;
    store.u32(code.length + (steps.length + 1) * MOST_FOR_STEP).copy(code.view());
    store.reserve(OVERREAD);
    return layout;
  });
}

/** Some records in a buffer, with the layout of each. */
export interface LaidOut {
  readonly buffer: Buffer;
  readonly offsets: Uint32Array;
  readonly layouts: Uint32Array;
}

/** Room beyond the limit, for the record that passes it. */
const HEADROOM = 16 << 10;

/** See `Renderer.render`. */
export function appendAll(out: Bytes, { buffer, offsets, layouts }: LaidOut, limit: number, ends: Uint32Array): number {
  out.reserve(Math.min(limit - out.length, offsets.length << 8) + HEADROOM);
  const { render } = renderer();
  const wallOffset = BigInt(wallOffsetNow());
  const count = render(store.buffer, buffer, offsets, layouts, out.buffer, out.length, limit, ends, wallOffset);
  if (count > 0) out.length = ends[count - 1];
  return count;
}

const one = { offsets: new Uint32Array(1), layouts: new Uint32Array(1), ends: new Uint32Array(1) };

/** The layout must be one that never gives up. */
export function appendBy(layout: Layout, out: Bytes, record: LogRecord): Bytes {
  const { offsets, layouts, ends } = one;
  offsets[0] = record.offset;
  layouts[0] = layout;
  out.reserve(store.buffer.readUInt32LE(layout) + record.length * MOST_FOR_BYTE);
  const { buffer, length } = out;
  const { render } = renderer();
  const { wallOffset } = record;
  const count = render(store.buffer, record.buffer, offsets, layouts, buffer, length, buffer.length, ends, wallOffset);
  if (count === 0) throw new RangeError('a record is not within its buffer');
  out.length = ends[0];
  return out;
}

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
