// The `read` functions of the option tables. Each converts a value, or says what is wrong with it.
import { UsageError } from '../support/base/errors';
import { nearest } from '../support/base/nearest';
import { ERRNO_NAMES, HIGHEST_ERRNO, errnoNamed } from '../model/program/errno';
import { MAX_DELAY } from '../model/program/machine';
import { folded } from '../model/program/operands';
import { HEADER_FIELDS, LOG_FIELDS, LogField } from '../output/record/record';
import { unquoted } from './option-parser';

export const HIGHEST_PID = 2 ** 22;
const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const UNIT_NS: Record<string, number> = { ns: 1, us: 1e3, µs: 1e3, ms: 1e6, s: 1e9 };
const NAMED_VALUES = new Map(Object.entries({ NULL: 0, FALSE: 0, TRUE: 1 }));
const MOST_DAYS = 366;
const SMALLEST_LOG_BYTES = 4096;
const PROCESS_NAME_BYTES = 15;

type Reader<Value> = (value: string, option: string) => Value;

/** Accepts one of `words`, in any case. The shell completions offer them. */
export function keyword<const Word extends string>(words: readonly Word[]): Reader<Word> & { words: readonly Word[] } {
  const readWord: Reader<Word> = (value, option) => {
    const found = words.find((word) => word.toLowerCase() === value.toLowerCase());
    if (found !== undefined) return found;
    const meant = nearest(value, words);
    const hint = meant ? `; did you mean ${meant}?` : '';
    throw new UsageError(`${option} takes ${words.join(', ')}, not "${value}"${hint}`);
  };
  return Object.assign(readWord, { words });
}

function wordsOf(value: string, option: string): string[] {
  const words = value
    .split(/[\s,]+/)
    .filter(Boolean)
    .map(unquoted);
  if (words.length === 0) throw new UsageError(`${option} needs a value`);
  return words;
}

export function text(value: string, option: string): string {
  if (value === '') throw new UsageError(`${option} needs a value`);
  return value;
}

export function numberUpTo(most: number, form = /^\d+$/): Reader<number> {
  return (value, option) => {
    if (form.test(value) && Number(value) >= 1 && Number(value) <= most) return Number(value);
    throw new UsageError(`${option} takes a number from 1 to ${most}, not "${value}"`);
  };
}

export function logFields(value: string, option: string): LogField[] {
  const readField = keyword([...LOG_FIELDS, 'PSW', 'UPSW', 'ALL']);
  return wordsOf(value, option).flatMap((word) => {
    const field = readField(word, option);
    if (field === 'ALL') return HEADER_FIELDS;
    return field === 'PSW' || field === 'UPSW' ? 'CSEIP' : field;
  });
}

export function indexRange(value: string): { first: number; last: number } {
  const [, first, last = first] = /^(\d+)(?:\s*-\s*(\d+))?$/.exec(value) ?? [];
  if (first !== undefined && Number(first) <= Number(last)) return { first: Number(first), last: Number(last) };
  throw new UsageError(`--index takes a number or a rising range such as 0-3, not "${value}"`);
}

export function assignment(option: string): Reader<[string, string]> {
  return (value) => {
    const [key] = value.split('=', 1);
    if (!/^\$?[A-Za-z_]\w*$/.test(key)) throw new UsageError(`${option} needs a name before its "=", not "${key}"`);
    return [key.replace(/^\$/, ''), value.slice(key.length + 1)];
  };
}

export const names = (value: string, option: string): string[] => wordsOf(value, option).map(folded);

/** In milliseconds. */
export function duration(value: string, option: string): number {
  const parts = [...value.toLowerCase().matchAll(/\s*(\d+(?:\.\d+)?)\s*(ms|s|m|h|d)/gy)];
  const total = Math.round(parts.reduce((sum, [, count, unit]) => sum + Number(count) * UNIT_MS[unit], 0));
  const isWhole = parts.map(([part]) => part).join('').length === value.length;
  if (isWhole && total > 0 && total <= MOST_DAYS * UNIT_MS.d) return total;
  throw new UsageError(`${option} takes a time such as 30s, 15m, 1h30m or 2d, up to ${MOST_DAYS}d, not "${value}"`);
}

/** A short time, such as `250us` or `1.5ms`. */
export function nanoseconds(value: string, option: string): number {
  const [, count, unit] = /^\s*(\d+(?:\.\d+)?)\s*(ns|us|µs|ms|s)\s*$/.exec(value.toLowerCase()) ?? [];
  const total = Math.round(Number(count) * UNIT_NS[unit]);
  if (Number.isSafeInteger(total)) return total;
  throw new UsageError(`${option} takes a time such as 500ns, 20us, 10ms or 2s, not "${value}"`);
}

/** In microseconds. */
export function delay(value: string, option: string): number {
  const microseconds = Math.ceil(nanoseconds(value, option) / 1000);
  if (microseconds >= 1 && microseconds <= MAX_DELAY) return microseconds;
  throw new UsageError(`${option} takes a time from 1us to ${MAX_DELAY / 1e6}s, not "${value}"`);
}

/** A number, or a name in capitals. */
export function errno(value: string, option: string): number | string {
  if (/^\d+$/.test(value) && Number(value) <= HIGHEST_ERRNO) return Number(value);
  const name = value.toUpperCase();
  if (errnoNamed(name) !== undefined) return name;
  const meant = nearest(name, ERRNO_NAMES);
  const hint = meant ? `; did you mean ${meant}?` : '';
  throw new UsageError(`${option} takes a name such as EIO, or a number up to ${HIGHEST_ERRNO}, not "${value}"${hint}`);
}

export interface ReturnValue {
  readonly number: bigint;
  /** A hexadecimal number may stand for the bits of a negative one. */
  readonly isHexadecimal: boolean;
}

export function returnValue(value: string, option: string): ReturnValue {
  const [, sign, rest] = /^(-?)(.*)$/s.exec(value.toUpperCase()) ?? [];
  const named = NAMED_VALUES.get(rest) ?? errnoNamed(rest);
  const size = /^(0X[\dA-F]+|\d+)$/.test(rest) ? BigInt(rest) : named === undefined ? undefined : BigInt(named);
  if (size !== undefined && size <= (sign ? 2n ** 63n : 2n ** 64n - 1n))
    return { number: sign ? -size : size, isHexadecimal: rest.startsWith('0X') };
  throw new UsageError(`${option} takes a 64-bit integer, NULL, true, false or an errno such as -EIO, not "${value}"`);
}

/** In bytes; K, M, G and T are powers of 1024. */
export function size(value: string, option: string): number {
  const [, count, unit = ''] = /^(\d+(?:\.\d+)?)\s*(?:([KMGT])I?)?B?$/.exec(value.toUpperCase()) ?? [];
  const bytes = Math.floor(Number(count) * 1024 ** ['', 'K', 'M', 'G', 'T'].indexOf(unit));
  if (Number.isSafeInteger(bytes) && bytes >= SMALLEST_LOG_BYTES) return bytes;
  throw new UsageError(`${option} takes a size of at least 4K, such as 500K, 20M or 1G, not "${value}"`);
}

/** A set's name becomes the name of its directory. */
export function setName(value: string, option: string): string {
  if (/^\w[\w.-]{0,63}$/.test(value)) return value;
  throw new UsageError(
    `${option} takes a name of up to 64 letters, digits, "_", and after the first "-" or ".", not "${value}"`,
  );
}

export function processNameGlob(value: string, option: string): string {
  const shortestMatch = text(value, option)
    .replace(/\[.+?\]|\\./g, '?')
    .replaceAll('*', '');
  if (Buffer.byteLength(shortestMatch) <= PROCESS_NAME_BYTES) return value;
  throw new UsageError(
    `${option} "${value}" can match nothing: the kernel keeps only the first ${PROCESS_NAME_BYTES} bytes of a name`,
  );
}
