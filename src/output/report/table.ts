/** Columns of numbers are aligned to the right. A cell longer than `mostWidth` pushes aside the rest of its own row. */
export function table(rows: readonly (readonly string[])[], mostWidth = Infinity): string[] {
  const columns = rows[0].map((_, column) => ({
    width: rows.reduce((widest, row) => Math.max(widest, Math.min(row[column].length, mostWidth)), 0),
    isNumeric: rows.slice(1).every((row) => /^\d+$/.test(row[column])),
  }));
  return rows.map((row) =>
    columns
      .map(({ width, isNumeric }, column) => (isNumeric ? row[column].padStart(width) : row[column].padEnd(width)))
      .join('  ')
      .trimEnd(),
  );
}
