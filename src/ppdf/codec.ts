// The types that a PPDF's body is made of. Each is both read and written from one description.
import { Parser } from 'binary-parser';
import { demand } from '../program/malformed';
import { Budget } from './budget';
import { Output } from './output';

/** What binary-parser made of one structure. */
export type Parsed = Readonly<Record<string, unknown>>;

/** The string with an index. */
export type Strings = (index: number) => string;

export interface Codec<T> {
  /** Adds what reads this value to a parser, under a name. */
  declare(parser: Parser, name: string): Parser;
  decode(parsed: Parsed, name: string, strings: Strings): T;
  encode(value: T, output: Output): void;
}

/** A list's count is believed only up to this, and every element takes bytes of the file. */
const MAX_LIST_LENGTH = 1 << 20;

/** What writing throws at a value that this version of the format has no room for. */
export class NeedsNewerVersion extends Error {}

/** That of the file being parsed; binary-parser's callbacks take no argument that could carry it. */
let parsing = new Budget();

export function parseWithin(budget: Budget, parser: Parser, body: Buffer): Parsed {
  parsing = budget;
  return parser.parse(body);
}

function parserFor(codec: Codec<unknown>): Parser {
  return codec.declare(new Parser(), 'value');
}

function primitive<T>(declare: Codec<T>['declare'], encode: Codec<T>['encode']): Codec<T> {
  return { declare, decode: (parsed, name) => parsed[name] as T, encode };
}

export const u8 = primitive<number>(
  (parser, name) => parser.uint8(name),
  (value, output) => output.unsigned(value, 1),
);

export const u16 = primitive<number>(
  (parser, name) => parser.uint16le(name),
  (value, output) => output.unsigned(value, 2),
);

export const u32 = primitive<number>(
  (parser, name) => parser.uint32le(name),
  (value, output) => output.unsigned(value, 4),
);

export const i64 = primitive<bigint>(
  (parser, name) => parser.int64le(name),
  (value, output) => output.word(value),
);

/** A value that is stored as another. */
export function mapped<Stored, T>(
  stored: Codec<Stored>,
  decode: (value: Stored) => T,
  encode: (value: T) => Stored,
): Codec<T> {
  return {
    declare: stored.declare,
    decode: (parsed, name, strings) => decode(stored.decode(parsed, name, strings)),
    encode: (value, output) => stored.encode(encode(value), output),
  };
}

/** One byte: the value's position among the choices. */
export function oneOf<const T>(...choices: readonly T[]): Codec<T> {
  const decode = (index: number): T => {
    demand(index < choices.length, `${index} stands where a choice of ${choices.length} is expected`);
    return choices[index];
  };
  return mapped(u8, decode, (value) => {
    if (!choices.includes(value)) throw new NeedsNewerVersion();
    return choices.indexOf(value);
  });
}

export const flag = oneOf(false, true);

/** A field that this version lacks, and what it always is there. */
export function implied<T>(always: T): Codec<T> {
  return {
    declare: (parser) => parser,
    decode: () => always,
    encode(value) {
      if (value !== always) throw new NeedsNewerVersion();
    },
  };
}

export const bytes: Codec<Uint8Array> = {
  declare: (parser, name) => parser.uint32le(`${name}Length`).buffer(name, { length: `${name}Length` }),
  decode: (parsed, name) => new Uint8Array(parsed[name] as Uint8Array),
  encode(value, output) {
    u32.encode(value.length, output);
    output.bytes(value);
  },
};

/** An index into the file's table of strings. */
export const text: Codec<string> = {
  declare: u32.declare,
  decode: (parsed, name, strings) => strings(u32.decode(parsed, name, strings)),
  encode: (value, output) => u32.encode(output.intern(value), output),
};

function counted<T>(element: Codec<T>, count: Codec<number>, most: number): Codec<readonly T[]> {
  return {
    declare(parser, name) {
      const counter = `${name}Count`;
      const length = function (this: Parsed): number {
        demand(Number(this[counter]) <= most, `a list claims ${this[counter]} elements`);
        parsing.spendElements(Number(this[counter]));
        return Number(this[counter]);
      };
      return count.declare(parser, counter).array(name, { type: parserFor(element), length });
    },
    decode: (parsed, name, strings) => (parsed[name] as Parsed[]).map((each) => element.decode(each, 'value', strings)),
    encode(values, output) {
      demand(values.length <= most, `a list has more than ${most} elements`);
      output.budget.spendElements(values.length);
      count.encode(values.length, output);
      for (const value of values) element.encode(value, output);
    },
  };
}

export function list<T>(element: Codec<T>): Codec<readonly T[]> {
  return counted(element, u32, MAX_LIST_LENGTH);
}

export function optional<T>(element: Codec<T>): Codec<T | undefined> {
  return mapped(
    counted(element, u8, 1),
    (values) => values.at(0),
    (value) => (value === undefined ? [] : [value]),
  );
}

/** Every field needs a codec, so a field that is added to a type cannot be left out of the file unnoticed. */
type Fields<T> = { readonly [Key in keyof Required<T>]: Codec<T[Key]> };

/** The fields one after another, in the order given. */
export function struct<T>(fields: Fields<T>): Codec<T> {
  const keys = Object.keys(fields) as (keyof T & string)[];
  return {
    declare: (parser, name) => keys.reduce((last, key) => fields[key].declare(last, `${name}_${key}`), parser),
    decode(parsed, name, strings) {
      const value: Partial<T> = {};
      for (const key of keys) {
        const field = fields[key].decode(parsed, `${name}_${key}`, strings);
        if (field !== undefined) value[key] = field;
      }
      return value as T;
    },
    encode: (value, output) => keys.forEach((key) => fields[key].encode(value[key], output)),
  };
}

type Variants<T extends { kind: string }> = { readonly [Each in T as Each['kind']]: Fields<Omit<Each, 'kind'>> };

/** One byte, the kind's position among the variants, and then that variant's fields. */
export function union<T extends { kind: string }>(variants: Variants<T>): Codec<T> {
  const kinds = Object.keys(variants);
  const codecs = Object.values(variants as object).map((fields) => struct<T>(fields));
  const choices = Object.fromEntries(codecs.map((codec, index) => [index, parserFor(codec)]));
  const tag = oneOf(...kinds);
  return {
    declare: (parser, name) => tag.declare(parser, `${name}Tag`).choice(name, { tag: `${name}Tag`, choices }),
    decode(parsed, name, strings) {
      const kind = tag.decode(parsed, `${name}Tag`, strings);
      return { ...codecs[kinds.indexOf(kind)].decode(parsed[name] as Parsed, 'value', strings), kind };
    },
    encode(value, output) {
      tag.encode(value.kind, output);
      codecs[kinds.indexOf(value.kind)].encode(value, output);
    },
  };
}
