// The types that a PPDF's body is made of. Each is both read and written from one description.
import { Parser } from 'binary-parser';
import { demand } from '../program/malformed';

const MAX_ELEMENTS = 1 << 21;
const MAX_TEXT_CHARACTERS = 1 << 26;

/** Bounds a PPDF's contents: a small file can claim many elements, or name one long string many times. */
export class Budget {
  private elements = 0;
  private characters = 0;

  spendElements(count: number): void {
    this.elements += count;
    demand(this.elements <= MAX_ELEMENTS, `its lists have more than ${MAX_ELEMENTS} elements, the limit`);
  }

  spendText(text: string): string {
    this.characters += text.length;
    demand(
      this.characters <= MAX_TEXT_CHARACTERS,
      `its texts have more than ${MAX_TEXT_CHARACTERS} characters where they are used, the limit`,
    );
    return text;
  }
}

/** A growing little-endian buffer, and the strings that it refers to. */
export class Output {
  private buffer = Buffer.alloc(4096);
  private length = 0;
  private readonly indexes = new Map<string, number>();

  constructor(readonly budget = new Budget()) {}

  unsigned(value: number, size: number): void {
    const offset = this.reserve(size);
    this.buffer.writeUIntLE(value, offset, size);
  }

  word(value: bigint): void {
    const offset = this.reserve(8);
    this.buffer.writeBigUInt64LE(BigInt.asUintN(64, value), offset);
  }

  bytes(value: Uint8Array): void {
    const offset = this.reserve(value.length);
    this.buffer.set(value, offset);
  }

  /** The string's index; strings are numbered in the order of their first use. */
  intern(value: string): number {
    const index = this.indexes.get(this.budget.spendText(value)) ?? this.indexes.size;
    this.indexes.set(value, index);
    return index;
  }

  get strings(): string[] {
    return [...this.indexes.keys()];
  }

  get written(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  private reserve(size: number): number {
    const offset = this.length;
    this.length += size;
    if (this.length > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * this.length);
    return offset;
  }
}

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

/** A list that claims more elements is malformed. */
const MAX_LIST_LENGTH = 1 << 20;

/** Thrown by `encode` for a value that this version of the format cannot hold. */
export class NeedsNewerVersion extends Error {}

/** The budget of the file being parsed. binary-parser's callbacks take no argument that could carry it. */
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

/** A field that this version does not store, and that therefore can only have the value `always`. */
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
