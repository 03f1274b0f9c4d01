// The items that hold frames, as docs/internals/records.md lays them out. They are stored data: logs outlive a release.
import { unlessMalformed } from '../../support/base/errors';
import { Cursor } from './cursor';

/** How the frames end. The codes are far from 0, so that a small word is not taken for an item. */
export const BacktraceEnd = {
  Complete: 0xb0,
  /** The placeholder that a handler writes. It is left as it is if the hit logs a later backtrace. */
  Superseded: 0xb1,
  NoRoom: 0xb2,
  StackNotCopied: 0xb3,
  NoRules: 0xb4,
  BadRules: 0xb5,
  FileUnreadable: 0xb6,
  NoFile: 0xb7,
  NotCode: 0xb8,
  NoMemory: 0xb9,
} as const;
export type BacktraceEnd = (typeof BacktraceEnd)[keyof typeof BacktraceEnd];

export interface FrameFile {
  /** A character for each byte, since a path need not be text. */
  readonly path: string;
  /** In hex; empty if the file could not be read, and offsets are then those in the file. */
  readonly buildId: string;
}

export type StackFrame =
  /** `offset` is from the load bias, and so a link-time address. A return address may be past its function's end. */
  | { readonly kind: 'file'; readonly file: FrameFile; readonly offset: bigint; readonly isReturn: boolean }
  /** In the kernel, one of its modules, or the vDSO. */
  | { readonly kind: 'symbol'; readonly module: string; readonly symbol: string; readonly offset: bigint }
  | { readonly kind: 'address'; readonly address: bigint }
  /** The kernel's own unwinder stopped early. */
  | { readonly kind: 'gap' };

export interface Backtrace {
  readonly type: 'backtrace';
  readonly frames: readonly StackFrame[];
  readonly end: BacktraceEnd;
}

const Tag = { File: 1, Instruction: 2, Return: 3, Symbol: 4, Address: 5, Gap: 6 } as const;
const ENDS: readonly number[] = Object.values(BacktraceEnd);

function putNumber(bytes: number[], value: bigint | number): void {
  let rest = BigInt(value);
  for (; rest > 0x7fn; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
  bytes.push(Number(rest));
}

function putText(bytes: number[], text: string): void {
  putNumber(bytes, text.length);
  for (let at = 0; at < text.length; at++) bytes.push(text.charCodeAt(at));
}

function putFrame(bytes: number[], frame: StackFrame, files: FrameFile[]): void {
  if (frame.kind === 'file') {
    const { path, buildId } = frame.file;
    let index = files.findIndex((known) => known.path === path && known.buildId === buildId);
    if (index < 0) {
      index = files.push(frame.file) - 1;
      bytes.push(Tag.File);
      putText(bytes, Buffer.from(buildId, 'hex').toString('latin1'));
      putText(bytes, path);
    }
    bytes.push(frame.isReturn ? Tag.Return : Tag.Instruction);
    putNumber(bytes, index);
    putNumber(bytes, frame.offset);
  } else if (frame.kind === 'symbol') {
    bytes.push(Tag.Symbol);
    putText(bytes, frame.module);
    putText(bytes, frame.symbol);
    putNumber(bytes, frame.offset);
  } else if (frame.kind === 'address') {
    bytes.push(Tag.Address);
    putNumber(bytes, frame.address);
  } else {
    bytes.push(Tag.Gap);
  }
}

/** Takes as many frames as fit in `room` bytes, which is at least 1. */
export function writeBacktrace(frames: Iterator<StackFrame, BacktraceEnd>, room: number): Buffer {
  const bytes: number[] = [BacktraceEnd.NoRoom];
  const files: FrameFile[] = [];
  for (;;) {
    const next = frames.next();
    if (next.done) return Buffer.from(bytes.with(0, next.value));
    const fitted = bytes.length;
    putFrame(bytes, next.value, files);
    if (bytes.length > room) return Buffer.from(bytes.slice(0, fitted));
  }
}

function takeNumber(cursor: Cursor): bigint {
  let value = 0n;
  for (let shift = 0n; shift < 64n; shift += 7n) {
    const byte = cursor.number(1);
    value |= BigInt(byte & 0x7f) << shift;
    if (byte < 0x80) return value;
  }
  throw new RangeError('a number is too long');
}

function takeFrames(cursor: Cursor): StackFrame[] {
  const text = (encoding: 'hex' | 'latin1' = 'latin1'): string =>
    cursor.bytes(Number(takeNumber(cursor))).toString(encoding);
  const files: FrameFile[] = [];
  const frames: StackFrame[] = [];
  while (!cursor.done) {
    const tag = cursor.number(1);
    const file = tag === Tag.Instruction || tag === Tag.Return ? files.at(Number(takeNumber(cursor))) : undefined;
    if (file) frames.push({ kind: 'file', file, offset: takeNumber(cursor), isReturn: tag === Tag.Return });
    else if (tag === Tag.File) files.push({ buildId: text('hex'), path: text() });
    else if (tag === Tag.Symbol)
      frames.push({ kind: 'symbol', module: text(), symbol: text(), offset: takeNumber(cursor) });
    else if (tag === Tag.Address) frames.push({ kind: 'address', address: takeNumber(cursor) });
    else if (tag === Tag.Gap) frames.push({ kind: 'gap' });
    else throw new RangeError('an entry is unknown');
  }
  return frames;
}

/** Undefined if these bytes are not a backtrace. */
export function readBacktrace(body: Buffer): Backtrace | undefined {
  if (!ENDS.includes(body[0])) return undefined;
  return unlessMalformed(() => ({
    type: 'backtrace',
    frames: takeFrames(new Cursor(body, 0, 1)),
    end: body[0] as BacktraceEnd,
  }));
}

/** This item ends a record whose format has %S. It has a frame for each, so the addresses outlive their process. */
export const ADDRESSES_TOKEN = 11;

/** The item starts with the usual prefix, and ends with a copy of its count so that it can be found from the end. */
const [HEAD, TAIL] = [3, 2];

function* complete(frames: readonly StackFrame[]): Generator<StackFrame, BacktraceEnd> {
  yield* frames;
  return BacktraceEnd.Complete;
}

/** The item, with as many frames as fit in `room`. Empty if not even its prefix fits. */
export function addressesItem(frames: readonly StackFrame[], room: number): Buffer {
  if (room <= HEAD + TAIL) return Buffer.alloc(0);
  const body = writeBacktrace(complete(frames), room - HEAD - TAIL);
  const count = Buffer.from(Uint16Array.of(body.length + TAIL).buffer);
  return Buffer.concat([Buffer.of(ADDRESSES_TOKEN), count, body, count]);
}

/** Where the item starts in the data; or the data's end, if it has none. */
export function addressesAt(buffer: Buffer): number {
  const end = buffer.length;
  if (end <= HEAD + TAIL) return end;
  const count = buffer.readUInt16LE(end - TAIL);
  const at = end - count - HEAD;
  return count > TAIL && at >= 0 && buffer[at] === ADDRESSES_TOKEN && buffer.readUInt16LE(at + 1) === count ? at : end;
}

/** Takes what follows the prefix. Undefined if that is not such an item. */
export function readAddresses(body: Buffer): readonly StackFrame[] | undefined {
  const isCounted = body.length > TAIL && body.readUInt16LE(body.length - TAIL) === body.length;
  return isCounted ? readBacktrace(body.subarray(0, -TAIL))?.frames : undefined;
}
