// The raw type and string tables of BTF. Only where each type starts is worked out; a type is decoded when it is used.
import { UserError } from '../../support/base/errors';

export const Kind = {
  Int: 1,
  Pointer: 2,
  Array: 3,
  Struct: 4,
  Union: 5,
  Enum: 6,
  Forward: 7,
  Typedef: 8,
  Volatile: 9,
  Const: 10,
  Restrict: 11,
  Function: 12,
  Prototype: 13,
  Variable: 14,
  Float: 16,
  TypeTag: 18,
  Enum64: 19,
} as const;

const MAGIC = 0xeb9f;
const HEADER_SIZE = 24;
const HEAD_WORDS = 3;
/** A header of this size also has the offset and length of the layout section. */
const LAYOUT_HEADER_SIZE = 32;
const LAYOUT_ENTRY_SIZE = 4;

/** By kind: the words that follow a type's head, once and for each of its items. */
interface Layout {
  readonly fixed: readonly number[];
  readonly perItem: readonly number[];
}

const KNOWN_LAYOUT: Layout = {
  fixed: [0, 1, 0, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0, 0],
  perItem: [0, 0, 0, 0, 3, 3, 2, 0, 0, 0, 0, 0, 0, 2, 0, 3, 0, 0, 0, 3],
};

const kindOf = (info: number): number => (info >>> 24) & 0x7f;
const itemCountOf = (info: number): number => info & 0xffffff;

/** The layout section gives the sizes of kinds that are newer than this code, so that their types can be skipped. */
function extendedBy(section: Buffer, layout: Layout): Layout {
  const [fixed, perItem] = [[...layout.fixed], [...layout.perItem]];
  for (let at = fixed.length * LAYOUT_ENTRY_SIZE; at + LAYOUT_ENTRY_SIZE <= section.length; at += LAYOUT_ENTRY_SIZE) {
    fixed.push(section[at] / 4);
    perItem.push(section[at + 1] / 4);
  }
  return { fixed, perItem };
}

export interface RawType {
  readonly kind: number;
  readonly name: string;
  readonly flag: boolean;
  readonly itemCount: number;
  /** A size or a type's id, by kind. */
  readonly sizeOrType: number;
  readonly tail: Uint32Array;
}

/** Where each type starts, and last where the table ends. Undefined if a type is cut short or of an unknown kind. */
function startsIn(words: Uint32Array, { fixed, perItem }: Layout): Uint32Array | undefined {
  const starts = new Uint32Array(Math.floor(words.length / HEAD_WORDS) + 2);
  let count = 0;
  let start = 0;
  while (start < words.length) {
    const info = words[start + 1];
    const kind = kindOf(info);
    start += HEAD_WORDS + fixed[kind] + perItem[kind] * itemCountOf(info);
    starts[++count] = start;
  }
  return start === words.length ? starts.subarray(0, count + 1) : undefined;
}

export class TypeTable {
  private readonly words: Uint32Array;
  private readonly strings: Buffer;
  private readonly firstId: number;
  private readonly firstString: number;
  private readonly starts: Uint32Array;
  private readonly layout: Layout;

  /** A module's table is split: its ids and string offsets go on from those of `base`. */
  constructor(
    bytes: Buffer,
    private readonly source: string,
    private readonly base?: TypeTable,
  ) {
    if (bytes.length < HEADER_SIZE || bytes.readUInt16LE(0) !== MAGIC) throw this.damaged();
    const section = (field: number): Buffer => {
      const start = bytes.readUInt32LE(4) + bytes.readUInt32LE(field);
      const end = start + bytes.readUInt32LE(field + 4);
      if (end > bytes.length) throw this.damaged();
      return bytes.subarray(start, end);
    };
    const types = section(8);
    const aligned = types.byteOffset % 4 === 0 ? types : new Uint8Array(types);
    this.words = new Uint32Array(aligned.buffer, aligned.byteOffset, aligned.length >> 2);
    this.strings = section(16);
    const hasLayout = Math.min(bytes.readUInt32LE(4), bytes.length) >= LAYOUT_HEADER_SIZE;
    this.layout = extendedBy(hasLayout ? section(24) : Buffer.alloc(0), base?.layout ?? KNOWN_LAYOUT);
    const starts = startsIn(this.words, this.layout);
    if (!starts) throw this.damaged();
    this.starts = starts;
    this.firstId = base ? base.firstId + base.starts.length - 1 : 1;
    this.firstString = base ? base.firstString + base.strings.length : 0;
  }

  private damaged(): UserError {
    return new UserError(`the BTF type information of ${this.source} is damaged, or belongs to another kernel`);
  }

  private kindAt(start: number): number {
    return kindOf(this.words[start + 1]);
  }

  string(offset: number): string {
    if (this.base && offset < this.firstString) return this.base.string(offset);
    const start = offset - this.firstString;
    const end = this.strings.indexOf(0, start);
    if (end < 0) throw this.damaged();
    return this.strings.toString('utf8', start, end);
  }

  private offsetsOf(name: string): number[] {
    const offsets = this.base?.offsetsOf(name) ?? [];
    const wanted = Buffer.from(`${name}\0`);
    for (let at = this.strings.indexOf(wanted); at >= 0; at = this.strings.indexOf(wanted, at + 1)) {
      if (at === 0 || this.strings[at - 1] === 0) offsets.push(this.firstString + at);
    }
    return offsets;
  }

  at(id: number): RawType {
    if (this.base && id < this.firstId) return this.base.at(id);
    const index = id - this.firstId;
    if (index >= this.starts.length - 1) throw this.damaged();
    const start = this.starts[index];
    const info = this.words[start + 1];
    return {
      kind: this.kindAt(start),
      name: this.string(this.words[start]),
      flag: info >>> 31 === 1,
      itemCount: itemCountOf(info),
      sizeOrType: this.words[start + 2],
      tail: this.words.subarray(start + HEAD_WORDS, this.starts[index + 1]),
    };
  }

  /** The id of the first type of this kind and name: this table's own, or else the base's. */
  find(kind: number, name: string): number | undefined {
    // A type starts with its name's offset, and `indexOf` is much faster than a loop over the types.
    for (const offset of this.offsetsOf(name)) {
      for (let at = this.words.indexOf(offset); at >= 0; at = this.words.indexOf(offset, at + 1)) {
        const index = this.kindAt(at) === kind ? this.starts.indexOf(at) : -1;
        if (index >= 0) return this.firstId + index;
      }
    }
    return this.base?.find(kind, name);
  }

  /** For each name among this table's own types of a kind, an id. */
  idsByName(kind: number): Map<string, number> {
    const ids = new Map<string, number>();
    for (let index = this.starts.length - 2; index >= 0; index--) {
      const start = this.starts[index];
      if (this.kindAt(start) === kind) ids.set(this.string(this.words[start]), this.firstId + index);
    }
    return ids;
  }
}
