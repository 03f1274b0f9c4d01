// The fixed-size records of the ELF format, in both classes.
import { WordBits } from '../../support/base/words';

/** A `word` has the size of the class, and is a bigint in both. */
type Field = 'uint8' | 'uint16' | 'uint32' | 'word' | 'signedWord';
type Fields = Readonly<Record<string, Field>>;
type Parsed<F extends Fields> = { readonly [Name in keyof F]: F[Name] extends `uint${string}` ? number : bigint };

export interface Layout<T> {
  size(bits: WordBits): number;
  /** As many whole records as the bytes hold. */
  parse(bytes: Buffer, bits: WordBits): T[];
  write(records: readonly T[], bits: WordBits): Buffer;
}

const FIXED_SIZES: Partial<Record<Field, number>> = { uint8: 1, uint16: 2, uint32: 4 };

const sizeOf = (field: Field, bits: WordBits): number => FIXED_SIZES[field] ?? bits / 8;

/** An expression for the field at `at + offset` of `view`. */
function readerOf(field: Field, bits: WordBits, offset: number): string {
  const get = (type: string): string => `view.get${type}(at + ${offset}, true)`;
  if (field === 'word') return bits === 64 ? get('BigUint64') : `BigInt(${get('Uint32')})`;
  if (field === 'signedWord') return bits === 64 ? get('BigInt64') : `BigInt(${get('Int32')})`;
  return get(`Uint${8 * sizeOf(field, bits)}`);
}

type RecordReader<T> = (view: DataView, at: number) => T;

/** The reader's code is generated, since a loop over the fields takes twice as long for a large symbol table. */
function recordReader<T>(fields: Fields, bits: WordBits): RecordReader<T> {
  let offset = 0;
  const members = Object.entries(fields).map(([name, field]) => {
    const member = `${name}: ${readerOf(field, bits, offset)}`;
    offset += sizeOf(field, bits);
    return member;
  });
  return new Function('view', 'at', `return { ${members.join(', ')} };`) as RecordReader<T>;
}

/** `fields64` gives the order in ELF64, where that differs. */
function layout<const F extends Fields>(fields32: F, fields64: F = fields32): Layout<Parsed<F>> {
  const readers: Partial<Record<WordBits, RecordReader<Parsed<F>>>> = {};
  const size = (bits: WordBits): number => Object.values(fields32).reduce((sum, field) => sum + sizeOf(field, bits), 0);
  return {
    size,
    parse(bytes, bits) {
      const read = (readers[bits] ??= recordReader(bits === 64 ? fields64 : fields32, bits));
      const [view, step] = [new DataView(bytes.buffer, bytes.byteOffset, bytes.length), size(bits)];
      const records: Parsed<F>[] = [];
      for (let at = 0; at + step <= bytes.length; at += step) records.push(read(view, at));
      return records;
    },
    write(records, bits) {
      const bytes = Buffer.alloc(records.length * size(bits));
      let at = 0;
      for (const record of records) {
        for (const [name, field] of Object.entries(bits === 64 ? fields64 : fields32)) {
          const [value, length] = [BigInt(record[name]), sizeOf(field, bits)];
          const unsigned = BigInt.asUintN(length * 8, value);
          at = length === 8 ? bytes.writeBigUInt64LE(unsigned, at) : bytes.writeUIntLE(Number(unsigned), at, length);
        }
      }
      return bytes;
    },
  };
}

/** The file header, after its 16 bytes of identification. */
export const HEADER = layout({
  type: 'uint16',
  machine: 'uint16',
  version: 'uint32',
  entryPoint: 'word',
  segmentsAt: 'word',
  sectionsAt: 'word',
  flags: 'uint32',
  headerSize: 'uint16',
  segmentSize: 'uint16',
  segmentCount: 'uint16',
  sectionSize: 'uint16',
  sectionCount: 'uint16',
  namesSection: 'uint16',
});

const EXTENT = { offset: 'word', address: 'word', physical: 'word', fileSize: 'word', memorySize: 'word' } as const;

export const SEGMENT = layout(
  { type: 'uint32', ...EXTENT, flags: 'uint32', alignment: 'word' },
  { type: 'uint32', flags: 'uint32', ...EXTENT, alignment: 'word' },
);

export const SECTION = layout({
  nameAt: 'uint32',
  type: 'uint32',
  flags: 'word',
  address: 'word',
  offset: 'word',
  size: 'word',
  link: 'uint32',
  info: 'uint32',
  alignment: 'word',
  entrySize: 'word',
});

export const SYMBOL = layout(
  { nameAt: 'uint32', address: 'word', size: 'word', info: 'uint8', other: 'uint8', section: 'uint16' },
  { nameAt: 'uint32', info: 'uint8', other: 'uint8', section: 'uint16', address: 'word', size: 'word' },
);

/** Starts a compressed section. In ELF64 the upper half of `format` is reserved. */
export const COMPRESSION = layout({ format: 'word', size: 'word', alignment: 'word' });

export const DYNAMIC = layout({ tag: 'word', value: 'word' });
export const REL = layout({ offset: 'word', info: 'word' });
export const RELA = layout({ offset: 'word', info: 'word', addend: 'signedWord' });

/** The text that starts at `at` and ends at a NUL; empty if `at` is outside the table. */
export function stringAt(table: Buffer, at: number): string {
  const end = table.indexOf(0, at);
  return table.toString('utf8', at, end < 0 ? table.length : end);
}

export function wordAt(bytes: Buffer, at: number, bits: WordBits): bigint {
  return bits === 64 ? bytes.readBigUInt64LE(at) : BigInt(bytes.readUInt32LE(at));
}
