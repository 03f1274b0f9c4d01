// Constant expressions, computed exactly. One symbol may take part, if numbers are only added to it or subtracted.
import { Address } from '../../model/program/location';
import { isWithin, Range } from '../../model/program/operands';
import { MAX_NESTING, MAX_VALUE_BITS } from './limits';
import { Mistake, shown } from './mistake';
import { CHARACTER, expectEnd, leadingQuoted } from './quoted';
import { Span } from './span';

const INTEGER = /^(0x[\da-f]+|0b[01]+|0[0-7]*|[1-9]\d*)(?:ul{0,2}|l{1,2}u?)?$/i;
const ESCAPES = new Map(Object.entries({ a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13, e: 27 }));

function integerHint(text: string): string | undefined {
  if (/^0\d+$/.test(text)) return `a leading 0 means octal; for decimal write ${BigInt(text)}`;
  const digits = /^([\da-f]+)h?$/i.exec(text)?.[1];
  if (digits) return `for hexadecimal write 0x${digits}`;
  return /^\d+\.\d*$/.test(text) ? 'only whole numbers are allowed' : undefined;
}

function integerValue(token: Span): bigint {
  const digits = INTEGER.exec(token.text)?.[1];
  if (!digits) throw new Mistake(token, `${shown(token.text)} is not a number`, integerHint(token.text));
  return BigInt(/^0\d/.test(digits) ? `0o${digits}` : digits);
}

function characterCode(body: string): number | undefined {
  if (/^[ -~\t]$/.test(body) || /^\\['"?\\]$/.test(body)) return body.charCodeAt(body.length - 1);
  if (/^\\[0-7]{1,3}$/.test(body)) return parseInt(body.slice(1), 8);
  if (/^\\x[\da-fA-F]{1,2}$/.test(body)) return parseInt(body.slice(2), 16);
  return body.startsWith('\\') ? ESCAPES.get(body.slice(1)) : undefined;
}

function characterValue(token: Span): bigint {
  const code = characterCode(token.text.slice(1, -1));
  if (code === undefined || code > 0xff) {
    throw new Mistake(token, `${token.text} is not one byte`, "write an ASCII character, or an escape such as '\\xe9'");
  }
  return BigInt(code);
}

/** A symbol that needs no quotes: `f.isra.0`, `ns::count`, `stdout@@GLIBC_2.2.5`. */
export const BARE_SYMBOL = String.raw`[\p{L}_.](?:[\p{L}\p{N}_.$@]|::)*`;

const SYMBOL = new RegExp(`^${BARE_SYMBOL}`, 'u');
const LEADING_CHARACTER = new RegExp(`^${CHARACTER}`);
const VALUES: Range = [-(1n << MAX_VALUE_BITS), 1n << MAX_VALUE_BITS];

interface Operator {
  readonly precedence: number;
  readonly apply: (a: bigint, b: bigint) => bigint;
}

const OPERATORS: Readonly<Record<string, Operator>> = {
  '|': { precedence: 1, apply: (a, b) => a | b },
  '^': { precedence: 2, apply: (a, b) => a ^ b },
  '&': { precedence: 3, apply: (a, b) => a & b },
  '<<': { precedence: 4, apply: (a, b) => a << b },
  '>>': { precedence: 4, apply: (a, b) => a >> b },
  '+': { precedence: 5, apply: (a, b) => a + b },
  '-': { precedence: 5, apply: (a, b) => a - b },
  '*': { precedence: 6, apply: (a, b) => a * b },
  '/': { precedence: 6, apply: (a, b) => a / b },
  '%': { precedence: 6, apply: (a, b) => a % b },
};

function bounded(value: bigint, where: Span): bigint {
  if (!isWithin(value, VALUES)) throw new Mistake(where, `this value needs more than ${MAX_VALUE_BITS} bits`);
  return value;
}

function misusedSymbol(operator: Span): Mistake {
  const message = `"${operator.text}" cannot be used on a symbol's address here`;
  return new Mistake(operator, message, 'write symbol+n or symbol-n');
}

function combine(left: Address, operator: Span, right: Address): Address {
  const { text } = operator;
  const symbol = left.symbol ?? right.symbol;
  const linear = right.symbol === undefined ? text === '+' || text === '-' : text === '+' && left.symbol === undefined;
  if (symbol !== undefined && !linear) throw misusedSymbol(operator);
  if ((text === '/' || text === '%') && right.offset === 0n) throw new Mistake(operator, 'division by zero');
  if ((text === '<<' || text === '>>') && !isWithin(right.offset, [0n, MAX_VALUE_BITS])) {
    throw new Mistake(operator, `cannot shift by ${right.offset}`, `a count is from 0 to ${MAX_VALUE_BITS}`);
  }
  const offset = bounded(OPERATORS[text].apply(left.offset, right.offset), operator);
  return symbol === undefined ? { offset } : { symbol, offset };
}

class Evaluator {
  constructor(
    private rest: Span,
    private readonly allowsSymbol: boolean,
  ) {}

  whole(first?: Address): Address {
    const value = this.binary(0, 0, first);
    expectEnd(this.rest);
    return value;
  }

  private take(length: number): Span {
    const token = this.rest.slice(0, length);
    this.rest = this.rest.slice(length);
    return token;
  }

  private binary(above: number, depth: number, first?: Address): Address {
    let left = first ?? this.unary(depth);
    for (;;) {
      const text = /^(?:<<|>>|[-+*/%&|^])/.exec(this.rest.text)?.[0];
      if (text === undefined || OPERATORS[text].precedence <= above) return left;
      left = combine(left, this.take(text.length), this.binary(OPERATORS[text].precedence, depth));
    }
  }

  private unary(depth: number): Address {
    if (!/^[-+~(]/.test(this.rest.text)) return this.primary();
    const token = this.take(1);
    if (depth === MAX_NESTING) throw new Mistake(token, `this expression nests more than ${MAX_NESTING} deep`);
    if (token.text === '(') {
      const value = this.binary(0, depth + 1);
      if (this.rest.text === '') throw new Mistake(token, 'this "(" is never closed');
      if (!this.rest.text.startsWith(')')) expectEnd(this.rest);
      this.take(1);
      return value;
    }
    const value = this.unary(depth + 1);
    if (token.text === '+') return value;
    if (value.symbol !== undefined) throw misusedSymbol(token);
    return { offset: token.text === '-' ? -value.offset : ~value.offset };
  }

  private primary(): Address {
    const { text } = this.rest;
    const number = /^\d[\w.]*/.exec(text);
    if (number) {
      const token = this.take(number[0].length);
      return { offset: bounded(integerValue(token), token) };
    }
    const character = LEADING_CHARACTER.exec(text);
    if (character) return { offset: characterValue(this.take(character[0].length)) };
    const symbol = this.allowsSymbol ? this.symbol() : undefined;
    if (symbol !== undefined) return { symbol, offset: 0n };
    throw this.notANumber();
  }

  private symbol(): string | undefined {
    const found = this.rest.text.startsWith('"') ? leadingQuoted(this.rest) : undefined;
    if (found) this.rest = found.rest;
    const bare = found ? null : SYMBOL.exec(this.rest.text);
    return bare ? this.take(bare[0].length).text : found?.value;
  }

  private notANumber(): Mistake {
    const { rest } = this;
    if (rest.text === '') return new Mistake(rest, 'a number is missing here');
    const [word, name] = /^\$?([A-Za-z_]\w*)|^\S+/.exec(rest.text) ?? [rest.text];
    const hint = name ? `to give it a value, use -D ${name}=… or #define` : undefined;
    return new Mistake(rest, `expected a number, not ${shown(word)}`, /^["']/.test(word) ? 'remove the quotes' : hint);
  }
}

export function evaluate(span: Span): bigint {
  return new Evaluator(span, false).whole().offset;
}

/** A number, or `symbol±k`. */
export function evaluateAddress(span: Span): Address {
  return new Evaluator(span, true).whole();
}

/** The `±k` that follows a symbol. */
export function evaluateAfter(symbol: string, span: Span): Address {
  return new Evaluator(span, false).whole({ symbol, offset: 0n });
}

export function checkRange(value: bigint, range: Range, where: Span, what: string): bigint {
  if (isWithin(value, range)) return value;
  throw new Mistake(where, `${value} is out of range for ${what}`, `it must be from ${range[0]} to ${range[1]}`);
}

export function numberIn(span: Span, range: Range, what: string): bigint {
  return checkRange(evaluate(span), range, span, what);
}
