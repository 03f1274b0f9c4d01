// Parses a PLACE. It is a probe file's location, but needs no quotes, and may have `perf probe`'s escapes and SDT names.
import { UsageError } from '../../support/base/errors';
import { didYouMean } from '../../support/base/nearest';
import { HintedError } from '../../model/program/diagnostic';
import { Location } from '../../model/program/location';
import { locationIn } from '../rpn/location';
import { PREFIXES } from '../rpn/prefixed-location';
import { quoted } from '../rpn/quoted';

export interface Place {
  readonly location: Location;
  /** As a probe file writes it. */
  readonly text: string;
}

const SDT = /^(?:%?sdt_(\w+):|%)([A-Za-z_*?[][\w*?[\]!^-]*)$/;
/** A name, and then perhaps a line, an offset, `%return` or a pattern. */
const PARTS = /^((?:\\.|[^;])*?)((?:(?<!:):\d+|\+(?:0x[\da-f]+|\d+)|%\w+)*)(?:;(.*))?$/is;
const NEEDS_NO_QUOTES = /^[\w.@/*?[\]]+$/;

function inProbeFileSyntax(text: string): string {
  const [, provider = '*', mark] = SDT.exec(text) ?? [];
  if (mark) return `usdt:${provider}:${mark}`;
  const prefix = /^(\w+):(?![:\d])/.exec(text)?.[1];
  if (prefix && !PREFIXES.has(prefix.toLowerCase())) {
    const meant = didYouMean(prefix, PREFIXES.keys());
    const forms = 'write FUNCTION:LINE, usdt:PROVIDER:NAME, tracepoint:GROUP:NAME or syscall:NAME';
    throw new HintedError('this is no place', meant ?? forms);
  }
  if (PREFIXES.has(/^(\w+):(?!:)/.exec(text)?.[1].toLowerCase() ?? '') || /^(["']|0x)/.test(text)) return text;
  const [, written, suffix, pattern] = PARTS.exec(text) ?? [];
  if (/\d%return$/.test(suffix)) throw new HintedError('"%return" follows a function, with no line or offset');
  const name = written.replace(/\\([=@+:;% ])/g, '$1');
  const start = name === '' || NEEDS_NO_QUOTES.test(name) ? name : quoted(name);
  return start + suffix + (pattern === undefined ? '' : `;${pattern}`);
}

/** Throws a UsageError. */
export function parsePlace(written: string): Place {
  try {
    const text = inProbeFileSyntax(written.trim());
    return { location: locationIn(text), text };
  } catch (error) {
    if (!(error instanceof HintedError)) throw error;
    throw new UsageError(`${written}: ${error.message}${error.hint ? `; ${error.hint}` : ''}`);
  }
}
