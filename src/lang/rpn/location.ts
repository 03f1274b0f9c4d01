// The value of `offset`. Quotes may stand around all of it, or around the name that it starts with.
import { isGlob } from '../../support/base/glob';
import { HintedError } from '../../model/program/diagnostic';
import { dynamicWatchFault, Address, Location, WatchAccess } from '../../model/program/location';
import { INT64, LOCATION_RANGES, wordRange } from '../../model/program/operands';
import { Within } from '../../model/program/program';
import { checkRange, evaluateAddress, evaluateAfter, numberIn } from './expression';
import { spellingHint, Mistake, shown } from './mistake';
import { PREFIXES } from './prefixed-location';
import { expectEnd, leadingQuoted, ONE_A_LINE, STRING, unquoted } from './quoted';
import { Span } from './span';

const SOURCE_FILE =
  /\/|\.(?:[chsCHS]|cc|hh|[ch]pp|[ch]xx|[ch]\+\+|tcc|in[cl]|ipp|rs|go|zig|d|mm?|[fF](?:90)?|asm|[yl])$/;
/** An unclosed quote takes the rest, so that it is scanned once. */
const QUOTED = new RegExp(`${STRING}|"[^]*`, 'g');
const NOT_BARE = /[^\p{L}\p{N}_.$@:*?[\]!^~\\/+-]|(?<!:):(?!:)/u;
/** A colon that is not C++'s `::`, nor inside its `[abi:tag]`. */
const COLON = /(?<!:|\[abi):(?!:)/;
const DYNAMIC = /^dynamic *:(?!:)/i;

export function locationText(value: Span): string {
  const found = leadingQuoted(value);
  const rest = found ? value.text.slice(value.text.length - found.rest.text.length) : value.text;
  return (found?.value ?? '') + rest.replace(QUOTED, (each) => each.replace(/^"([^]*)"$/, '$1'));
}

/** A location without its leading quotes. Its first `quoted` characters stood between those quotes. */
interface Opened {
  readonly span: Span;
  readonly quoted: number;
  /** Where punctuation starts to count: after the quotes, unless they hold the whole location. */
  readonly from: number;
}

function open(value: Span): Opened {
  const found = leadingQuoted(value);
  if (!found) return { span: value, quoted: 0, from: 0 };
  const span = value.respelt(found.value + found.rest.text);
  return { span, quoted: found.value.length, from: found.rest.text === '' ? 0 : found.value.trimStart().length };
}

function search({ span, from }: Opened, pattern: RegExp): number {
  const index = span.text.slice(from).search(pattern);
  return index < 0 ? index : index + from;
}

/** The name that ends at `end`. */
function nameOf({ span, quoted }: Opened, end?: number): Span {
  const name = span.slice(0, end);
  if (name.text === '') throw new Mistake(name, 'the name of a function or file is missing here');
  const odd = name.text.slice(quoted).search(NOT_BARE);
  if (odd < 0) return name;
  const rest = name.slice(quoted + odd);
  const hint = rest.text.startsWith('%')
    ? 'did you mean "%return"?'
    : 'put a name with spaces or signs in double quotes';
  throw new Mistake(rest, `unexpected ${shown(rest.text)}`, rest.text.startsWith('#') ? ONE_A_LINE : hint);
}

/** `func` or `func@file.c`. What follows the `@` is otherwise a version, and part of the symbol. */
function functionIn({ text }: Span): { func: string; file?: string } {
  const at = [...text.matchAll(/(?<=[^@])@(?!@)/g)].map(({ index }) => index);
  // A directory may have an @ in its name, and a versioned symbol a file.
  const slash = text.indexOf('/', at[0]);
  const split = at.findLast((index) => slash < 0 || index < slash);
  if (split === undefined || !SOURCE_FILE.test(text.slice(split))) return { func: text };
  return { func: text.slice(0, split), file: text.slice(split + 1) };
}

function functionOrFile(name: Span): { func?: string; file?: string } {
  const scope = functionIn(name);
  return scope.file === undefined && SOURCE_FILE.test(scope.func) ? { file: scope.func } : scope;
}

function checked({ symbol, offset }: Address, where: Span): Address {
  if (symbol !== undefined) return { symbol, offset: checkRange(offset, INT64, where, 'an offset') };
  return { offset: checkRange(offset, [0n, wordRange(64)[1]], where, 'an address') };
}

/** Where `±k` starts, or the end. Signs also occur in file names, in globs and in C++ operators. */
function offsetStart({ span: { text }, quoted }: Opened): number {
  const nameEnd = Math.max(quoted, text.lastIndexOf('.'), text.lastIndexOf(']'));
  const index = text.slice(nameEnd).search(/(?<!\.[ch]|\.[ch]\+)[+-]|(?<=\.[ch])(?:-|\+(?!\+))/);
  const sign = nameEnd >= text.length ? text.search(/[+-] *(?:0x[\da-f]+|\d+)$/i) : index < 0 ? -1 : nameEnd + index;
  return sign > 0 ? sign : text.length;
}

function addressIn(opened: Opened): { address: Address; file?: string } {
  const { span, quoted } = opened;
  if (quoted === 0 ? /^[\d(~+-]/.test(span.text) : /^\d\w*$/.test(span.text)) {
    return { address: checked(evaluateAddress(span), span) };
  }
  const sign = offsetStart(opened);
  const { func, ...file } = functionIn(nameOf(opened, sign));
  return { address: checked(evaluateAfter(func, span.slice(sign)), span), ...file };
}

function lineLocation(opened: Opened, colon: number): Location {
  const name = nameOf(opened, colon);
  const rest = opened.span.slice(colon + 1);
  if (/^(?:0x[\da-f]+|\d+)$/i.test(name.text) || /^"?[\p{L}_]/u.test(rest.text)) {
    const event = spellingHint(name.text, PREFIXES.keys());
    const hint = event ?? 'a line is a number; a range of addresses needs watchpoint = w, rw or x';
    throw new Mistake(event ? name : rest, `${shown(opened.span.text)} is not a location`, hint);
  }
  const scope = functionOrFile(name);
  const [first, last] = LOCATION_RANGES.line;
  const line = numberIn(rest, [scope.func === undefined ? 1n : first, last], 'a line');
  return { kind: 'line', ...scope, line: Number(line) };
}

function patternLocation(opened: Opened, semicolon: number): Location {
  const pattern = opened.span.slice(semicolon + 1);
  if (pattern.text === '') expectEnd(opened.span.slice(semicolon));
  const scope = functionOrFile(nameOf(opened, semicolon));
  const isQuoted = semicolon >= opened.quoted && pattern.text.startsWith('"');
  return { kind: 'pattern', ...scope, pattern: isQuoted ? unquoted(pattern) : pattern.text };
}

function refuseUndefinedKey(value: Span): void {
  const key = /^"?\$\{?([A-Za-z_]\w*)/.exec(value.text)?.[1];
  if (key) throw new Mistake(value, `$${key} has no value`, `give it one with -D ${key}=…`);
}

export function parseLocation(value: Span): Location {
  refuseUndefinedKey(value);
  if (DYNAMIC.test(value.text)) {
    const hint = 'add watchpoint = w, rw or x; for a function of that name, put it in quotes';
    throw new Mistake(value, 'a dynamic location is a watchpoint', hint);
  }
  const opened = open(value);
  const { span, from } = opened;
  const prefix = /^(\w+):(?!:)/.exec(span.text)?.[1] ?? '';
  const event = prefix.length !== from && PREFIXES.get(prefix.toLowerCase());
  if (event) return event(span.slice(prefix.length + 1));
  const semicolon = search(opened, /;/);
  if (semicolon >= 0) return patternLocation(opened, semicolon);
  const colon = search(opened, COLON);
  if (colon >= 0) return lineLocation(opened, colon);
  const suffix = search(opened, /%return$/i);
  if (suffix < 0) return { kind: 'instruction', ...addressIn(opened) };
  const name = nameOf(opened, suffix);
  if (from === 0 && /^\d|\+\w+$/.test(name.text))
    throw new Mistake(name, '"%return" follows the name of a function, with no offset');
  return { kind: 'return', ...functionIn(name) };
}

/** A location that stands in no probe file. Throws a HintedError. */
export function locationIn(text: string): Location {
  try {
    return parseLocation(new Span({ file: '', number: 1, written: text, text }));
  } catch (error) {
    if (!(error instanceof Mistake)) throw error;
    throw new HintedError(error.diagnostics[0].message, error.diagnostics[0].hint);
  }
}

function watchedAddress(span: Span): Address {
  if (span.text === '') throw new Mistake(span, 'an end of the range is missing', 'write first:last');
  const { address, file } = addressIn(open(span));
  if (file !== undefined || (isGlob(address.symbol ?? '') && !span.text.startsWith('"'))) {
    throw new Mistake(span, 'a watchpoint is on one symbol or address, with no wildcard or source file');
  }
  return address;
}

function dynamicWatchpoint(size: Span, access: WatchAccess): Location {
  const length = Number(numberIn(size, INT64, 'the number of bytes'));
  const fault = dynamicWatchFault(length, access);
  if (fault) throw new Mistake(size, fault);
  return { kind: 'dynamicWatchpoint', access, length };
}

export function parseWatchpoint(value: Span, access: WatchAccess): Location {
  refuseUndefinedKey(value);
  const found = leadingQuoted(value);
  const wholeRange = found?.rest.text === '' && COLON.test(found.value);
  const range = wholeRange ? value.respelt(found.value) : value;
  // `dynamic:dynamic+3` is the range of a variable with that name.
  const prefix = /:\s*"?dynamic/i.test(range.text) ? undefined : DYNAMIC.exec(range.text)?.[0];
  if (prefix) return dynamicWatchpoint(range.slice(prefix.length), access);
  const colon = range.text.replace(QUOTED, (each) => '_'.repeat(each.length)).search(COLON);
  if (colon < 0) return { kind: 'watchpoint', access, first: watchedAddress(range) };
  const [first, last] = [range.slice(0, colon), range.slice(colon + 1)].map(watchedAddress);
  return { kind: 'watchpoint', access, first, last };
}

/** The value of `within`: `func`, or `path:func`. */
export function parseWithin(value: Span): Within {
  refuseUndefinedKey(value);
  const text = locationText(value);
  const colon = [...text.matchAll(new RegExp(COLON, 'g'))].at(-1)?.index ?? -1;
  const [module, func] = [text.slice(0, Math.max(colon, 0)).trim(), text.slice(colon + 1).trim()];
  if (func === '' || /^\d|%return$/i.test(func) || (colon >= 0 && module === '')) {
    throw new Mistake(value, `${shown(text)} does not name a function`, 'write func, or "path:func" for another file');
  }
  return { at: value.at, func, ...(module !== '' && { module }) };
}
