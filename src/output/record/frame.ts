// The frame in which a record crosses a serial line (see docs/logs.md), and the reader that finds frames in a stream.
import { unlessMalformed } from '../../support/base/errors';
import { WordBits } from '../../support/base/words';
import { MAX_FORMAT_LENGTH } from '../../model/program/record-format';
import { RecordValues } from './build';
import { Cursor } from './cursor';
import { NAME_SIZE } from './record';

export const FRAME_FACILITY = 1;

/** Bits of the mask. Their fields follow in this order. */
export const FrameBit = {
  /** Major, minor, CPU, and the data's length */
  Always: 0x807,
  Pid: 0x8,
  Uid: 0x10,
  Cs: 0x20,
  Ip: 0x40,
  Ss: 0x80,
  Sp: 0x100,
  Time: 0x200,
  Name: 0x400,
  Location: 0x1000,
  Tid: 0x2000,
  WallTime: 0x4000,
  Format: 0x8000,
} as const;

export const LONGEST_FRAME_LOCATION = 1024;

const START = Buffer.of(FRAME_FACILITY, 0);
const KNOWN_BITS = Object.values(FrameBit).reduce((all: number, bit) => all | bit, 0);
/** The facility, the header's length, and the mask's low half. */
const LEAD_BYTES = 8;
const LONGEST_HEADER = 128 + LONGEST_FRAME_LOCATION;
const LONGEST_FORMAT_BYTES = 3 * MAX_FORMAT_LENGTH;
const CRLF = 0x0a0d;

interface Frame {
  readonly values: RecordValues;
  readonly end: number;
}

function readHeader(header: Buffer, wordBits: WordBits): [Omit<RecordValues, 'data'>, number] | undefined {
  const cursor = new Cursor(header, wordBits / 8, 4);
  const mask = Number(cursor.word());
  if (mask > KNOWN_BITS) return undefined;
  const optional = <T>(bit: number, read: () => T): T | undefined => (mask & bit ? read() : undefined);
  return unlessMalformed(() => {
    const values: Omit<RecordValues, 'data'> = {
      wordBits,
      major: cursor.number(2),
      minor: cursor.number(2),
      cpu: cursor.number(4),
      pid: optional(FrameBit.Pid, () => cursor.number(4)),
      uid: optional(FrameBit.Uid, () => cursor.number(4)),
      cs: optional(FrameBit.Cs, () => cursor.number(2)),
      ip: optional(FrameBit.Ip, () => cursor.word()),
      ss: optional(FrameBit.Ss, () => cursor.number(2)),
      sp: optional(FrameBit.Sp, () => cursor.word()),
      time: optional(FrameBit.Time, () => BigInt.asUintN(64, (cursor.word() << 32n) | cursor.word())),
      name: optional(FrameBit.Name, () => cursor.bytes(NAME_SIZE)),
    };
    const length = cursor.number(2);
    values.location = optional(FrameBit.Location, () => cursor.bytes(cursor.number(2)).toString());
    values.tid = optional(FrameBit.Tid, () => cursor.number(4));
    values.wallMicros = optional(FrameBit.WallTime, () => Number(BigInt.asUintN(53, cursor.word(8))));
    values.template = optional(FrameBit.Format, () => cursor.bytes(cursor.number(2)).toString());
    return cursor.done ? [values, length] : undefined;
  });
}

function frameAt(bytes: Buffer, at: number): Frame | 'incomplete' | undefined {
  if (at + LEAD_BYTES > bytes.length) return 'incomplete';
  const size = bytes.readUInt16LE(at + 2);
  const mask = bytes.readUInt32LE(at + 4);
  if ((mask & FrameBit.Always) !== FrameBit.Always || mask > KNOWN_BITS) return undefined;
  if (size < 2 * LEAD_BYTES || size > LONGEST_HEADER + (mask & FrameBit.Format ? LONGEST_FORMAT_BYTES : 0))
    return undefined;
  if (at + size > bytes.length) return 'incomplete';
  const header = bytes.subarray(at, at + size);
  const read = readHeader(header, 32) ?? readHeader(header, 64);
  if (!read) return undefined;
  const end = at + size + read[1] + 2;
  if (end > bytes.length) return 'incomplete';
  if (bytes.readUInt16LE(end - 2) !== CRLF) return undefined;
  return { values: { ...read[0], data: bytes.subarray(at + size, end - 2) }, end };
}

/** A cut frame can seem whole, when its length happens to reach the end of a later one. */
function endsWithAnother(frame: Buffer): boolean {
  for (let at = frame.indexOf(START, 1); at >= 0; at = frame.indexOf(START, at + 1)) {
    const inner = frameAt(frame, at);
    if (typeof inner === 'object' && inner.end === frame.length) return true;
  }
  return false;
}

export class FrameReader {
  private held: Buffer = Buffer.alloc(0);

  constructor(
    private readonly onFrame: (values: RecordValues, size: number) => void,
    private readonly onOther: (bytes: Buffer) => void,
  ) {}

  push(chunk: Buffer): void {
    this.scan(Buffer.concat([this.held, chunk]), false);
  }

  end(): void {
    this.scan(this.held, true);
  }

  private scan(bytes: Buffer, isLast: boolean): void {
    let passed = 0;
    let holdFrom = !isLast && bytes.at(-1) === FRAME_FACILITY ? bytes.length - 1 : bytes.length;
    for (let at = bytes.indexOf(START); at >= 0; at = bytes.indexOf(START, Math.max(at + 1, passed))) {
      const frame = frameAt(bytes, at);
      if (frame === 'incomplete' && !isLast) {
        holdFrom = at;
        break;
      }
      if (typeof frame !== 'object' || endsWithAnother(bytes.subarray(at, frame.end))) continue;
      if (at > passed) this.onOther(bytes.subarray(passed, at));
      this.onFrame(frame.values, frame.end - at);
      passed = frame.end;
    }
    if (holdFrom > passed) this.onOther(bytes.subarray(passed, holdFrom));
    this.held = bytes.subarray(holdFrom);
  }
}
