// The tables of a .dwp package, which say what part of each section belongs to a unit (DWARF 5, section 7.3.5).

export interface Contribution {
  readonly offset: number;
  readonly size: number;
}

/** By the name of a section, without `.debug_` and `.dwo`. */
export type Contributions = Readonly<Partial<Record<string, Contribution>>>;

const COMMON = { 1: 'info', 3: 'abbrev', 4: 'line', 6: 'str_offsets' };
/** The sections that we read, by their numbers in each version. Version 2 is GNU's, for DWARF 4. */
const SECTIONS: Readonly<Partial<Record<number, Partial<Record<number, string>>>>> = {
  2: { ...COMMON, 2: 'types', 5: 'loc' },
  5: { ...COMMON, 5: 'loclists', 8: 'rnglists' },
};
const HEADER_SIZE = 16;
const MOST_COLUMNS = 8;

/** The units of `.debug_cu_index` or `.debug_tu_index` by their ids. Throws a RangeError if the table is malformed. */
export function readPackageIndex(table: Buffer): Map<bigint, Contributions> {
  const units = new Map<bigint, Contributions>();
  if (table.length === 0) return units;
  const [version, columnCount, rowCount, slotCount] = [0, 4, 8, 12].map((at) => table.readUInt32LE(at));
  const names = SECTIONS[version];
  if (!names || columnCount > MOST_COLUMNS) throw new RangeError('the header is unknown');
  const rowNumbersAt = HEADER_SIZE + slotCount * 8;
  // The first row has the numbers of the sections. The units' offsets follow it, and then their sizes.
  const cell = (row: number, column: number): number =>
    table.readUInt32LE(rowNumbersAt + (slotCount + row * columnCount + column) * 4);
  for (let slot = 0; slot < slotCount; slot++) {
    const row = table.readUInt32LE(rowNumbersAt + slot * 4);
    if (row === 0) continue;
    if (row > rowCount) throw new RangeError('a row is outside the table');
    const parts: Record<string, Contribution> = {};
    for (let column = 0; column < columnCount; column++) {
      const [name, size] = [names[cell(0, column)], cell(rowCount + row, column)];
      if (name !== undefined && size > 0) parts[name] = { offset: cell(row, column), size };
    }
    units.set(table.readBigUInt64LE(HEADER_SIZE + slot * 8), parts);
  }
  return units;
}
