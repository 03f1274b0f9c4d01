// Makes a record again from the values that a log holds.
import { remembered } from '../../support/base/collections';
import { WordBits } from '../../support/base/words';
import { COMPATIBILITY_CS } from '../../arch/x86/registers';
import { likelyWordBits } from './items';
import { HEADER_SIZE, Header, LOG_FIELDS, LogField, LogRecord, NAME_SIZE, Origin } from './record';
import { templateOf } from './template';

/** What a log tells of a record. */
export interface RecordValues {
  major: number;
  minor: number;
  cpu: number;
  pid?: number;
  tid?: number;
  uid?: number;
  wallMicros?: number;
  cs?: number;
  ip?: bigint;
  ss?: number;
  sp?: bigint;
  time?: bigint;
  name?: Buffer;
  location?: string;
  /** The probe's format, and the line that it made. */
  template?: string;
  line?: Buffer;
  wordBits?: WordBits;
  data: Buffer;
}

export const LONGEST_DATA = 0xffff;

/** Where a reader of logs puts what it finds. */
export interface Findings {
  record(values: RecordValues): void;
  /** Something that was left out, and why. */
  skipped(message: string): void;
}

const VALUE_OF: Record<LogField, keyof RecordValues> = {
  PROCNAME: 'name',
  PID: 'pid',
  UID: 'uid',
  SSESP: 'sp',
  CSEIP: 'ip',
  TSC: 'time',
  TID: 'tid',
  TIME: 'wallMicros',
};

/** Text and JSON do not state the word size, so it is inferred. */
function wordBitsOf({ wordBits, cs, sp, data, template }: RecordValues): WordBits {
  if (wordBits !== undefined) return wordBits;
  if (cs) return cs === COMPATIBILITY_CS ? 32 : 64;
  const fitting = ([64, 32] as const).find((bits) => templateOf(template)?.match(data, bits / 8));
  if (fitting) return fitting;
  return (sp ?? 0n) >> 32n ? 64 : likelyWordBits(data);
}

const REMEMBERED_ORIGINS = 4096;
const origins = new Map<string, Origin>();

/** Interns origins, since the sinks cache their layouts by an origin's identity. */
function interned(origin: Origin): Origin {
  if (origins.size >= REMEMBERED_ORIGINS) origins.clear();
  return remembered(origins, JSON.stringify(origin), () => origin);
}

/** The record that has these values, with a format that shows just them. */
export function buildRecord(values: RecordValues, json: boolean): LogRecord {
  const buffer = Buffer.allocUnsafe(HEADER_SIZE + values.data.length).fill(0);
  for (const key of ['major', 'minor', 'cs', 'ss'] as const) buffer.writeUInt16LE(values[key] ?? 0, Header[key]);
  for (const key of ['cpu', 'pid', 'tid', 'uid'] as const) buffer.writeUInt32LE(values[key] ?? 0, Header[key]);
  for (const key of ['ip', 'sp', 'time'] as const) buffer.writeBigUInt64LE(values[key] ?? 0n, Header[key]);
  values.name?.copy(buffer, Header.name, 0, NAME_SIZE);
  buffer.writeUInt16LE(values.data.length, Header.length);
  values.data.copy(buffer, HEADER_SIZE);
  const fields = LOG_FIELDS.filter((field) => values[VALUE_OF[field]] !== undefined);
  const { location, template, wallMicros, line } = values;
  const format = { fields, json, unformatted: false };
  const origin = interned({ module: '', wordBits: wordBitsOf(values), format, location, template });
  return new LogRecord(origin, buffer, 0, { wallMicros, line });
}
