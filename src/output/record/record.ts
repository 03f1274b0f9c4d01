// A record as both engines write it, and as sinks read it.
import { WordBits } from '../../support/base/words';
import { LogToken } from '../../model/program/machine';
import { wallOffsetNow } from './wall-clock';

/** Offsets in the little-endian header. An engine fills the optional fields only if they are asked for. */
export const Header = {
  /** u32: which loaded plan made it */
  load: 0,
  /** u32: an index into `Plan.places` */
  place: 4,
  major: 8,
  minor: 10,
  /** u8: a RecordKind */
  kind: 12,
  /** u8: the operand of `exit n`, or 0 */
  facility: 13,
  /** u16: bytes of data after the header */
  length: 14,
  cpu: 16,
  pid: 20,
  tid: 24,
  uid: 28,
  ip: 32,
  sp: 40,
  /** u64: monotonic nanoseconds */
  time: 48,
  /** 16 bytes, padded with NULs */
  name: 56,
  cs: 72,
  ss: 74,
} as const;

export const HEADER_SIZE = 80;
export const NAME_SIZE = 16;

/**
 * Of a ring's records only `Log` and `StackTrace` reach a sink, and only `Log` is counted. `Retired`: the place is DISABLED or REMOVED.
 * `Snapshot` becomes `Log` as it leaves the ring: see backtrace/complete.ts.
 * `Mapping`: a stack has passed through the mapping that its data describes, as in a snapshot.
 * `Added`: printed text that no hit made by itself. It never passes a ring, and is not counted.
 */
export const RecordKind = { Log: 0, StackTrace: 1, Retired: 2, Snapshot: 3, Mapping: 4, Added: 5 } as const;

/** What an engine can fill in a header. PID fills `pid` and `tid`. */
export const HEADER_FIELDS = ['PROCNAME', 'PID', 'UID', 'SSESP', 'CSEIP', 'TSC'] as const;
/** What `--log` can add to a record. TID and TIME are shown from what PID and TSC fill. */
export const LOG_FIELDS = [...HEADER_FIELDS, 'TID', 'TIME'] as const;
export type LogField = (typeof LOG_FIELDS)[number];

/** Bytes of data in a line of text: of the dump, and of `--unformatted-output`. */
export const DUMP_ROW = 16;
export const UNFORMATTED_ROW = 256;

export interface RecordFormat {
  readonly fields: readonly LogField[];
  readonly json: boolean;
  readonly unformatted: boolean;
}

/** What is the same for all records of one place. */
export interface Origin {
  readonly module: string;
  readonly wordBits: WordBits;
  readonly format: RecordFormat;
  /** Set if the probe has several places: the one that fired. */
  readonly location?: string;
  /** The probe's `format`. */
  readonly template?: string;
  /** In a script's foreground run: the indexes of its unit, which is -1 for the host's, and of its probe there. */
  readonly source?: { readonly unit: number; readonly probe: number };
}

export type OriginOf<Found = Origin> = (load: number, place: number) => Found;

/** A copy of some records, and where each starts in it, in rising order. */
export interface Batch {
  readonly buffer: Buffer;
  readonly offsets: readonly number[] | Uint32Array;
}

/** A view of one record inside a buffer. */
export class LogRecord {
  constructor(
    readonly origin: Origin,
    readonly buffer: Buffer,
    readonly offset: number,
    /** For a record that was read from a log: what that said, and cannot be worked out again. */
    readonly logged?: { readonly wallMicros?: number; readonly line?: Buffer },
  ) {}

  get load(): number {
    return this.u32(Header.load);
  }

  get place(): number {
    return this.u32(Header.place);
  }

  get major(): number {
    return this.u16(Header.major);
  }

  get minor(): number {
    return this.u16(Header.minor);
  }

  get kind(): number {
    return this.buffer[this.offset + Header.kind];
  }

  get facility(): number {
    return this.buffer[this.offset + Header.facility];
  }

  get length(): number {
    return this.u16(Header.length);
  }

  get cpu(): number {
    return this.u32(Header.cpu);
  }

  get pid(): number {
    return this.u32(Header.pid);
  }

  get tid(): number {
    return this.u32(Header.tid);
  }

  get uid(): number {
    return this.u32(Header.uid);
  }

  get ip(): bigint {
    return this.buffer.readBigUInt64LE(this.offset + Header.ip);
  }

  get sp(): bigint {
    return this.buffer.readBigUInt64LE(this.offset + Header.sp);
  }

  get time(): bigint {
    return this.buffer.readBigUInt64LE(this.offset + Header.time);
  }

  /** The time of day. */
  get wallMicros(): number {
    return this.logged?.wallMicros ?? Number(this.time / 1000n) + wallOffsetNow();
  }

  /** The microseconds to add to the record's monotonic time to get the time of day. */
  get wallOffset(): bigint {
    const logged = this.logged?.wallMicros;
    return logged === undefined ? BigInt(wallOffsetNow()) : BigInt(logged) - this.time / 1000n;
  }

  get cs(): number {
    return this.u16(Header.cs);
  }

  get ss(): number {
    return this.u16(Header.ss);
  }

  /** The process name's bytes, which need not be text. */
  get name(): Buffer {
    const padded = this.buffer.subarray(this.offset + Header.name, this.offset + Header.name + NAME_SIZE);
    const end = padded.indexOf(0);
    return end < 0 ? padded : padded.subarray(0, end);
  }

  /** A cheap test before `printedText`: false means that the record does not start with printed output. */
  get mayPrint(): boolean {
    const token = this.buffer[this.offset + HEADER_SIZE];
    return this.length > 0 && (token === LogToken.Print || token === LogToken.Histogram);
  }

  get data(): Buffer {
    return this.buffer.subarray(this.offset + HEADER_SIZE, this.offset + HEADER_SIZE + this.length);
  }

  /** Buffer's own readers check their arguments, which shows at millions of records a second. */
  private u16(member: number): number {
    return this.buffer[this.offset + member] | (this.buffer[this.offset + member + 1] << 8);
  }

  private u32(member: number): number {
    return (this.u16(member) | (this.u16(member + 2) << 16)) >>> 0;
  }
}
