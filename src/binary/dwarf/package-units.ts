// Makes the units of a .dwp package independent of its index. A unit may refer to a type unit that came from another
// .dwo file, with other abbreviations and string offsets, and libdw knows only one set of those for each file.
import { remembered } from '../../support/base/collections';
import { Cursor } from '../elf/cursor';
import { Contribution, Contributions } from './package-index';

const ROOT_TAGS = [0x11, 0x41];
const [STRING_OFFSETS_BASE, IMPLICIT_CONSTANT] = [0x72, 0x21];
const LONG_FORMAT = 0xffffffff;
const MORE = 0x80;

export function slice(section: Buffer, part: Contribution | undefined): Buffer {
  if (!part || part.offset + part.size > section.length) throw new RangeError('a part is outside its section');
  return section.subarray(part.offset, part.offset + part.size);
}

/** In signed LEB128, with more bytes than it may need. */
function encoded(offset: number): number[] {
  return [0, 7, 14, 21].map((shift) => ((offset >>> shift) & 0x7f) | MORE).concat(offset >>> 28);
}

/** Gives a unit's first entry one more attribute. Its value is in the abbreviation, so no entry moves. */
function withStringOffsetsBase(table: Buffer, base: number): Buffer[] {
  const pieces: Buffer[] = [];
  const cursor = new Cursor(table, 0n, 64);
  let copied = 0;
  while (cursor.at < table.length && cursor.leb128() !== 0) {
    const isRoot = ROOT_TAGS.includes(cursor.leb128());
    // Whether the entry has children.
    cursor.unsigned(1);
    if (isRoot) {
      pieces.push(
        table.subarray(copied, cursor.at),
        Buffer.of(STRING_OFFSETS_BASE, IMPLICIT_CONSTANT, ...encoded(base)),
      );
      copied = cursor.at;
    }
    for (let isLast = false; !isLast;) {
      const [attribute, form] = [cursor.leb128(), cursor.leb128()];
      if (form === IMPLICIT_CONSTANT) cursor.leb128();
      isLast = attribute === 0 && form === 0;
    }
  }
  return [...pieces, table.subarray(copied), Buffer.of(0)];
}

function headerOf(unit: Buffer): { version: number; versionAt: number; offsetSize: number } {
  const [versionAt, offsetSize] = unit.readUInt32LE(0) === LONG_FORMAT ? [12, 8] : [4, 4];
  return { version: unit.readUInt16LE(versionAt), versionAt, offsetSize };
}

/**
 * Only `.debug_types` can be shared by all compilation units, and libdw wants version 4 there. That header is one byte
 * shorter, so the code of the first entry gets a needless byte, and no entry moves.
 */
export function asVersion4(typeUnit: Buffer): Buffer {
  const { version, versionAt, offsetSize } = headerOf(typeUnit);
  if (version < 5) return typeUnit;
  const [addressSizeAt, abbreviationsAt] = [versionAt + 3, versionAt + 4];
  const signatureAt = abbreviationsAt + offsetSize;
  const cursor = new Cursor(typeUnit, 0n, 64, signatureAt + 8 + offsetSize);
  cursor.leb128();
  return Buffer.concat([
    typeUnit.subarray(0, versionAt),
    Buffer.of(4, 0),
    typeUnit.subarray(abbreviationsAt, signatureAt),
    Buffer.of(typeUnit[addressSizeAt]),
    typeUnit.subarray(signatureAt, cursor.at - 1),
    Buffer.of(typeUnit[cursor.at - 1] | MORE, 0),
    typeUnit.subarray(cursor.at),
  ]);
}

/** A new `.debug_abbrev.dwo`, whose tables also say where each unit's string offsets start. */
export class Abbreviations {
  private readonly pieces: Buffer[] = [];
  private readonly offsets = new Map<string, number>();
  private size = 0;

  constructor(private readonly original: Buffer) {}

  get bytes(): Buffer {
    return Buffer.concat(this.pieces);
  }

  /** Adds the unit's table, and makes the unit's header point to it. */
  adopt(unit: Buffer, parts: Contributions): Buffer {
    const { version, versionAt, offsetSize } = headerOf(unit);
    const fieldAt = versionAt + (version < 5 ? 2 : 4);
    const start = unit.readUInt32LE(fieldAt);
    // From DWARF 5 on, string offsets follow a header of a length, a version and padding.
    const base = (parts.str_offsets?.offset ?? 0) + (version < 5 ? 0 : offsetSize * 2);
    const offset = remembered(this.offsets, `${parts.abbrev?.offset} ${start} ${base}`, () => {
      const table = Buffer.concat(withStringOffsetsBase(slice(this.original, parts.abbrev).subarray(start), base));
      this.pieces.push(table);
      this.size += table.length;
      return this.size - table.length;
    });
    unit.writeUInt32LE(offset, fieldAt);
    return unit;
  }
}
