// What one line of a log says, whatever a log reader has put before it.
import { stripVTControlCharacters } from 'node:util';
import { LONGEST_DATA, RecordValues } from './build';
import { lineInJson, unescaped } from './escapes';
import { wholeOutput } from './printed';
import { parseWallTime } from './wall-clock';

export type Line =
  | { readonly kind: 'record'; readonly values: RecordValues }
  /** A piece of a JSON record that was too long for the kernel log. */
  | { readonly kind: 'part'; readonly values: RecordValues; readonly offset: number; readonly length: number }
  /** A piece of the format of such a record, which comes before its parts. */
  | { readonly kind: 'formatPart'; readonly index: number; readonly text: string }
  | { readonly kind: 'heading'; readonly values: RecordValues }
  /** The line after a heading, with the bytes of `--unformatted-output`. */
  | { readonly kind: 'bytes'; readonly major: number; readonly minor: number; readonly data: Buffer }
  /** Text that a record printed, or the start of a longer line; then the end of a format, or of the line it made. */
  | {
      readonly kind: 'text' | 'format' | 'formatted';
      readonly major: number;
      readonly minor: number;
      readonly data: Buffer;
    }
  | { readonly kind: 'row'; readonly offset: number; readonly data: Buffer }
  | { readonly kind: 'damaged' };

const DAMAGED: Line = { kind: 'damaged' };
const KMSG_PREFIX = /^\d+,\d+,\d+,[^;]*;/;
/** The first match is taken, since what follows can be probed data that imitates another. */
const OUR_TEXT = /dprobes\(\d+,\d+\)|0x[\da-f]{8}\s+:\s|\{"major":/i;
const CODES = /^dprobes\((\d+),(\d+)\)\s*(.*)$/is;
const HEADING = new RegExp(
  String.raw`^cpu=(?<cpu>\d+)(?:\s+pid=(?<pid>\d+))?(?:\s+tid=(?<tid>\d+))?(?:\s+uid=(?<uid>\d+))?` +
    String.raw`(?:\s+cs=(?<cs>\w+)\s+eip=(?<eip>\w+))?(?:\s+ss=(?<ss>\w+)\s+esp=(?<esp>\w+))?` +
    String.raw`(?:\s+tsc=(?<high>\w{8}):(?<low>\w{8}))?(?:\s+time=(?<time>\S+))?` +
    String.raw`(?:\s+name=(?<name>.{0,64}?))?(?:\s+location=(?<location>.*))?$`,
  'is',
);
const SYSTEM_LOG_TAIL = / type=(\d+)(?: format=(\S*))? data=(\w*)$/;
const SYSTEM_LOG_TEXT = ' | ';
const MARKS = { '|': 'text', '+': 'text', '%': 'format', '=': 'formatted' } as const;
const ROW = /^0x([\da-f]{8})\s+:\s([\da-f\s]{2,48}):/i;

class DamagedLineError extends Error {}

function unsigned(value: unknown, bits: number): bigint {
  const valid = typeof value === 'string' ? /^(\d{1,20}|0x[\da-f]{1,16})$/i.test(value) : Number.isSafeInteger(value);
  if (!valid || BigInt(value as string | number) >> BigInt(bits) !== 0n) throw new DamagedLineError();
  return BigInt(value as string | number);
}

function text(value: unknown): string {
  if (typeof value !== 'string') throw new DamagedLineError();
  return value;
}

function wallTime(value: unknown): number {
  const micros = parseWallTime(text(value));
  if (micros === undefined) throw new DamagedLineError();
  return micros;
}

function hexBytes(value: unknown): Buffer {
  const digits = text(value).replace(/\s/g, '');
  const bytes = Buffer.from(digits, 'hex');
  if (bytes.length * 2 !== digits.length || bytes.length > LONGEST_DATA) throw new DamagedLineError();
  return bytes;
}

/** From the fields of a JSON record. */
function valuesOf(fields: Record<string, unknown>): RecordValues {
  const number = (name: string, bits: number): number => Number(unsigned(fields[name], bits));
  const optional = <T>(name: string, read: (name: string) => T): T | undefined =>
    fields[name] === undefined ? undefined : read(name);
  const word = (name: string): bigint => unsigned(fields[name], 64);
  const data = hexBytes(fields.data);
  // A record that only prints has `text` too, but that is no format's line: it can be made again from the data.
  const onlyPrints = data.length > 0 && fields.text !== undefined && wholeOutput(data) !== undefined;
  return {
    major: number('major', 16),
    minor: number('minor', 16),
    cpu: number('cpu', 32),
    pid: optional('pid', (name) => number(name, 32)),
    tid: optional('tid', (name) => number(name, 32)),
    uid: optional('uid', (name) => number(name, 32)),
    cs: optional('cs', (name) => number(name, 16)),
    ip: optional('eip', word),
    ss: optional('ss', (name) => number(name, 16)),
    sp: optional('esp', word),
    time: optional('tsc', word),
    wallMicros: optional('time', (name) => wallTime(fields[name])),
    name: optional('procname', (name) => unescaped(text(fields[name]))),
    location: optional('location', (name) => text(fields[name])),
    template: optional('format', (name) => text(fields[name])),
    line: onlyPrints ? undefined : optional('text', (name) => lineInJson(text(fields[name]), data)),
    data,
  };
}

function parseCoded(major: string, minor: string, rest: string): Line {
  if (/^[|+%=]/.test(rest)) {
    const data = unescaped(rest.slice(2) + (rest.startsWith('|') ? '\n' : ''));
    return { kind: MARKS[rest[0] as keyof typeof MARKS], major: Number(major), minor: Number(minor), data };
  }
  if (!/^cpu=/i.test(rest)) return { kind: 'bytes', major: Number(major), minor: Number(minor), data: hexBytes(rest) };
  const tail = SYSTEM_LOG_TAIL.exec(rest);
  const isWhole = tail !== null && Number(tail[1]) === Number(major) * 0x10000 + Number(minor);
  const start = isWhole ? rest.slice(0, tail.index) : rest;
  const [heading, ...pieces] = isWhole ? start.split(SYSTEM_LOG_TEXT) : [start];
  const groups: Partial<Record<string, string>> | undefined = HEADING.exec(heading)?.groups;
  if (!groups) return DAMAGED;
  const { cpu, pid, tid, uid, cs, eip, ss, esp, high, low, time, name, location } = groups;
  const values = valuesOf({
    cpu,
    pid,
    tid,
    time,
    uid,
    cs: cs && `0x${cs}`,
    eip: eip && `0x${eip}`,
    ss: ss && `0x${ss}`,
    esp: esp && `0x${esp}`,
    tsc: high && `0x${high}${low}`,
    location,
    major,
    minor,
    procname: name,
    format: isWhole && tail[2] !== undefined ? unescaped(tail[2]).toString() : undefined,
    data: isWhole ? tail[3] : '',
  });
  if (pieces.length > 0) values.line = unescaped(pieces.join(SYSTEM_LOG_TEXT));
  return { kind: isWhole ? 'record' : 'heading', values };
}

function jsonObject(line: string): Record<string, unknown> | undefined {
  try {
    return line.startsWith('{') ? (JSON.parse(line) as Record<string, unknown>) : undefined;
  } catch {
    return undefined;
  }
}

function parseObject(fields: Record<string, unknown>): Line | undefined {
  // As `journalctl -o json` prints it.
  if (typeof fields.MESSAGE === 'string') return parseLine(fields.MESSAGE);
  if (!('major' in fields)) return undefined;
  if (fields.formatPart !== undefined) {
    return { kind: 'formatPart', index: Number(unsigned(fields.formatPart, 8)), text: text(fields.format) };
  }
  const values = valuesOf(fields);
  if (fields.offset === undefined) return { kind: 'record', values };
  const offset = Number(unsigned(fields.offset, 16));
  const length = Number(unsigned(fields.length, 16));
  return { kind: 'part', values, offset, length };
}

function parseMessage(line: string): Line | undefined {
  const object = jsonObject(line);
  if (object) return parseObject(object);
  const start = line.search(OUR_TEXT);
  if (start < 0) return undefined;
  const ours = line.slice(start);
  const codes = CODES.exec(ours);
  if (codes) return parseCoded(codes[1], codes[2], codes[3]);
  const row = ROW.exec(ours);
  if (row) return { kind: 'row', offset: parseInt(row[1], 16), data: hexBytes(row[2]) };
  // In the C locale, dmesg shows the bytes above ASCII as \xNN, which JSON does not allow.
  const record = jsonObject(ours) ?? jsonObject(unescaped(ours).toString());
  return record ? parseObject(record) : DAMAGED;
}

/** Undefined for a line that is not ours. */
export function parseLine(line: string): Line | undefined {
  const plain = (line.includes('\x1b') ? stripVTControlCharacters(line) : line).trim();
  try {
    return parseMessage(KMSG_PREFIX.test(plain) ? unescaped(plain).toString() : plain);
  } catch (error) {
    if (error instanceof DamagedLineError) return DAMAGED;
    throw error;
  }
}
