// Parses a definition of `perf probe`: `[[GROUP:]EVENT=]PLACE [[NAME=]EXPR[:TYPE] …]`.
import path from 'node:path';
import { UsageError } from '../../support/base/errors';
import { isGlob } from '../../support/base/glob';
import { Location, isReturn } from '../../model/program/location';
import { Expression, parseExpression } from './expression';
import { parsePlace } from './place';

export type NamedValue = { readonly name: string; readonly expression: Expression } | '$params' | '$vars';

export interface Definition {
  readonly group?: string;
  /** The given name, or else one that is made from the place. */
  readonly event: string;
  readonly isNamed: boolean;
  /** It is not named, and its place is a wildcard, so each hit shows the name of what was hit. */
  readonly takesNameOfHit: boolean;
  /** As it was written. */
  readonly place: string;
  readonly location: Location;
  readonly values: readonly NamedValue[];
}

const EVENT = /^(?:([A-Za-z_]\w*):)?(?!operator=)([A-Za-z_]\w*)=/;
const PIECE = /\\.|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)'|./gs;

/** White space ends a word, unless it is inside quotes or brackets. A pattern's brackets need not be closed. */
function wordsOf(text: string): string[] {
  const words = [''];
  let [depth, isInPattern] = [0, false];
  for (const [piece] of text.matchAll(PIECE)) {
    isInPattern ||= piece === ';' && words.length === 1;
    if (isInPattern && words.length === 1) depth = 0;
    else if ('([)]'.includes(piece)) depth += '(['.includes(piece) ? 1 : -1;
    if (/^\s$/.test(piece) && depth <= 0) words.push('');
    else words[words.length - 1] += piece;
  }
  return words.filter(Boolean);
}

function nameOfPlace(location: Location): string {
  if (location.kind === 'instruction') return location.address.symbol ?? `at_${location.address.offset.toString(16)}`;
  if (location.kind === 'return') return location.func;
  if (location.kind !== 'line' && location.kind !== 'pattern')
    return 'name' in location ? location.name : location.kind;
  const scope = location.func ?? path.parse(location.file ?? '').name;
  return location.kind === 'line' ? `${scope}_L${location.line}` : scope;
}

/** As in perf, a member's value is named after the last member. */
function nameOfValue(expression: Expression): string | undefined {
  if (expression.kind === 'typed') return nameOfValue(expression.operands[0]);
  if (expression.kind === 'member') return expression.name;
  if (expression.kind === 'result') return 'retval';
  return expression.kind === 'variable' || expression.kind === 'symbol' ? expression.text : undefined;
}

function valueOf(word: string): NamedValue {
  if (word === '$params' || word === '$vars') return word;
  const [, given, text] = /^(?:([A-Za-z_]\w*)=(?![=~]))?(.*)$/s.exec(word) ?? [];
  if (/^[-+*/%&|^<>=!?:]*$/.test(text))
    throw new UsageError(`"${word}" is no value; put an expression that has spaces in parentheses`);
  const expression = parseExpression(text);
  const plain = (expression.kind === 'typed' ? text.replace(/:[^:]*$/, '') : text).replace(/^[$%](?=\w+$)/, '');
  return { name: given ?? nameOfValue(expression) ?? plain, expression };
}

/** Throws a UsageError. */
export function parseDefinition(text: string): Definition {
  const [heading = '', group, given] = EVENT.exec(text.trim()) ?? [];
  const [place, ...words] = wordsOf(text.trim().slice(heading.length));
  if (place === undefined)
    throw new UsageError(`"${text}" names no place; write [EVENT=]PLACE [[NAME=]EXPR[:TYPE] ...]`);
  const { location } = parsePlace(place);
  const name = nameOfPlace(location);
  const event = given ?? name.replace(/[\s"\\]/g, '') + (isReturn(location) ? '__return' : '');
  const hasOwnValues = !['instruction', 'line', 'pattern'].includes(location.kind) && !isReturn(location);
  const values = words.length === 0 && hasOwnValues ? (['$params'] as const) : words.map(valueOf);
  const takesNameOfHit = given === undefined && isGlob(name.replace(/\(.*\)/, ''));
  return { group, event, isNamed: given !== undefined, takesNameOfHit, place, location, values };
}
