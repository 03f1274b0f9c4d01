// The layout of the map of unwind tables, which has one mappable value. src/engine/kernel/unwind-tables.ts writes the
// tables, and handlers write `cachedRules` and `announced`, all without locks. It is stored data: a pinned map outlives
// a release.
import { Assembly, R0, Reg } from '../asm/assembly';
import { Target } from '../machine';
import { Packer } from '../scratch';

/** Sizes, as powers of two. */
export const Bits = { cachedRules: 15, announced: 14, buckets: 12, rows: 21 } as const;

/** Entries in a bucket of the directory. Each is a piece's key, then its first row and its row count, 32 bits each. */
export const WAYS = 4;
export const ENTRY_SIZE = 16;

const packer = new Packer();

export const TablesAt = {
  /** A random start for every hash, so that no process can make its keys collide with another's. */
  seed: packer.bytes(8),
  /** Incremented after the directory is emptied and before any row is overwritten, so that readers can detect that. */
  generation: packer.bytes(8),
  usedRows: packer.bytes(8),
  /** Pairs of words: a key XOR its rule, then the rule. A pair torn by two CPUs' writes thus matches no key. */
  cachedRules: packer.bytes(16 << Bits.cachedRules, 64),
  /** The hashes of the `Mapping` records that were sent. */
  announced: packer.bytes(8 << Bits.announced),
  directory: packer.bytes((WAYS * ENTRY_SIZE) << Bits.buckets),
  starts: packer.bytes(4 << Bits.rows),
  rules: packer.bytes(8 << Bits.rows),
} as const;

export const TABLES_SIZE = packer.size;

/** The minor code of a record of the kind `Mapping`. With `NoTable`, its `ip` is the number of the piece. */
export const MappingEvent = { Used: 0, NoTable: 1 } as const;

/**
 * Symbol tables are kept as pieces too, under this number. Their "rules" are one of NoSymbol; or else a size in the high
 * half, and in the low half either SUBTABLE and a table's number, or the row at which a record lies in `rules`. A record
 * is its origin and its length, 32 bits each, and then its text.
 */
export const symbolPiece = (part: number, table: number): number => (part + 1) * 2 ** 32 + table;
export const SUBTABLE = 1 << 30;

export const MIX_FACTOR = 0x9e3779b97f4a7c15n;

export function mixed(hash: bigint, value: bigint): bigint {
  const product = BigInt.asUintN(64, (hash ^ value) * MIX_FACTOR);
  return product ^ (product >> 32n);
}

/** Emits `hash = mixed(hash, R0)`. Clobbers R0. */
export function mixIn(asm: Assembly, hash: Reg): void {
  asm.compute(hash, '^=', R0);
  asm.move(R0, MIX_FACTOR);
  asm.compute(hash, '*=', R0);
  asm.set(R0, hash, '>>=', 32);
  asm.compute(hash, '^=', R0);
}

export function pointAtTables(asm: Assembly, { maps }: Target, dst: Reg, part: keyof typeof TablesAt): void {
  if (maps.unwindTables === undefined) throw new Error('a stack as a value needs unwind tables');
  asm.mapValue(dst, maps.unwindTables, TablesAt[part]);
}
