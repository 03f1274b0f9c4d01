// The fixed-size records of the ELF format, in both classes.
import { Parser } from 'binary-parser';
import { WordBits } from '../base/words';

/** A `word` has the size of the class, and is a bigint in both. */
type Field = 'uint8' | 'uint16' | 'uint32' | 'word' | 'signedWord';
type Fields = Readonly<Record<string, Field>>;
type Parsed<F extends Fields> = { readonly [Name in keyof F]: F[Name] extends `uint${string}` ? number : bigint };

export interface Layout<T> {
  size(bits: WordBits): number;
  /** As many whole records as the bytes hold. */
  parse(bytes: Buffer, bits: WordBits): T[];
}

const FIXED_SIZES: Partial<Record<Field, number>> = { uint8: 1, uint16: 2, uint32: 4 };

function tableParser(fields: Fields, bits: WordBits): Parser {
  const record = new Parser().endianness('little');
  for (const [name, field] of Object.entries(fields)) {
    if (field !== 'word' && field !== 'signedWord') record[field](name);
    else if (bits === 64) record[field === 'word' ? 'uint64' : 'int64'](name);
    else record[field === 'word' ? 'uint32' : 'int32'](name, { formatter: BigInt });
  }
  return new Parser().array('records', { type: record, readUntil: 'eof' });
}

/** `fields64` gives the order in ELF64, where that differs. */
function layout<const F extends Fields>(fields32: F, fields64: F = fields32): Layout<Parsed<F>> {
  const parsers: Partial<Record<WordBits, Parser>> = {};
  const size = (bits: WordBits): number =>
    Object.values(fields32).reduce((sum, field) => sum + (FIXED_SIZES[field] ?? bits / 8), 0);
  return {
    size,
    parse(bytes, bits) {
      const parser = (parsers[bits] ??= tableParser(bits === 64 ? fields64 : fields32, bits));
      const whole = bytes.subarray(0, bytes.length - (bytes.length % size(bits)));
      return (parser.parse(whole) as { records: Parsed<F>[] }).records;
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
