// The data of the second record that `log st` makes.
import { unlessMalformed } from '../../support/base/errors';
import { WordBits } from '../../support/base/words';
import { PREFIX_BYTES, TraceToken } from '../../model/program/machine';
import { Cursor } from './cursor';

export interface TraceFrame {
  /** Offsets in the bytecode; -1 for none. */
  readonly called: number;
  readonly returnTo: number;
  readonly slots: readonly bigint[];
  readonly locals: readonly bigint[];
  readonly globals: readonly bigint[];
}

export interface Trace {
  readonly code: bigint;
  readonly handler: number;
  readonly parm1: bigint;
  readonly parm2: bigint;
  readonly frames: readonly TraceFrame[];
}

export interface StackTrace {
  readonly type: 'stacktrace';
  readonly module: string;
  readonly offset: bigint;
  readonly id: number;
  readonly major: number;
  readonly minor: number;
  readonly traces: readonly Trace[];
}

function countAfter(cursor: Cursor, token: number): number {
  if (cursor.number(1) !== token) throw new RangeError('another token');
  return cursor.number(2);
}

/** What did not fit in `ex_logmax` was left off, so the data may end before the count does. */
function readCounted<T>(cursor: Cursor, token: number, read: (cursor: Cursor) => T): T[] {
  const values: T[] = [];
  for (let left = countAfter(cursor, token); left > 0 && !cursor.done; left--) values.push(read(cursor));
  return values;
}

function readCodeOffset(cursor: Cursor): number {
  return Number(BigInt.asIntN(32, cursor.word()));
}

function readFrame(cursor: Cursor): TraceFrame {
  return {
    called: readCodeOffset(cursor),
    returnTo: readCodeOffset(cursor),
    slots: cursor.words(countAfter(cursor, TraceToken.Slots)),
    locals: cursor.words(countAfter(cursor, TraceToken.Locals)),
    globals: cursor.words(countAfter(cursor, TraceToken.Globals)),
  };
}

function readTrace(cursor: Cursor): Trace {
  return {
    code: cursor.word(),
    handler: readCodeOffset(cursor),
    parm1: cursor.word(),
    parm2: cursor.word(),
    frames: readCounted(cursor, TraceToken.Frames, readFrame),
  };
}

function readAs(data: Buffer, wordBits: number): StackTrace | undefined {
  const cursor = new Cursor(data, wordBits / 8);
  return unlessMalformed(() => {
    const trace: StackTrace = {
      type: 'stacktrace',
      module: cursor.bytes(countAfter(cursor, TraceToken.Module)).toString(),
      offset: cursor.word(8),
      id: cursor.number(2),
      major: cursor.number(2),
      minor: cursor.number(2),
      traces: readCounted(cursor, TraceToken.Traces, readTrace),
    };
    return cursor.done ? trace : undefined;
  });
}

/** The offset, the id, the major and the minor. */
const PROBE_BYTES = 14;

/** Undefined if the data has another shape: a handler's own record can have major 0 and minor 0 too. */
export function readStackTrace(data: Buffer, likelyWordBits: WordBits): StackTrace | undefined {
  const mayBe =
    data.length > PROBE_BYTES && data[PREFIX_BYTES + data.readUInt16LE(1) + PROBE_BYTES] === TraceToken.Traces;
  return mayBe ? (readAs(data, likelyWordBits) ?? readAs(data, likelyWordBits === 64 ? 32 : 64)) : undefined;
}
