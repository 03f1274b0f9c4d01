// Writes unwind and symbol tables into the map of src/engine/kernel/ebpf/backtrace/tables.ts, while handlers read it.
// There is one writer at a time: first the process that loads the handlers, and then the one that drains the ring.
import { randomFillSync } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { remembered } from '../../support/base/collections';
import { LONGEST_SYMBOL_TEXT, SymbolPart } from '../../model/plan/symbols';
import { noteMappedCode } from '../../output/backtrace/mapped-code';
import { MappedFile, fileOf } from '../../output/backtrace/mapped-files';
import { Mapping, MappingKind } from '../../output/backtrace/snapshot';
import { SymbolRecord, symbolTableCount, symbolTableOf } from '../../output/backtrace/symbol-table';
import { ifReadable } from '../../output/backtrace/untrusted';
import { piecesOf, unwindTableOf } from '../../output/backtrace/unwind-table';
import {
  Bits,
  ENTRY_SIZE,
  MappingEvent,
  SUBTABLE,
  TABLES_SIZE,
  TablesAt,
  WAYS,
  mixed,
  symbolPiece,
} from './ebpf/backtrace/tables';
import { createMappableArray } from './ebpf/maps';
import { HEADER_SIZE, LogRecord } from '../../output/record/record';
import { Protection, mapShared, unmap } from '../../support/system/native';
import { LinkStore } from './link-store';

/** The map's name in the LinkStore of the handlers that read it. */
export const TABLES_NAME = 'unwind-tables';

/** When one piece of a file is wanted, the others are loaded too, unless there are more than this. */
const MOST_UNASKED_PIECES = 64;

/** A version of a file. The device is left out, since on overlayfs and btrfs `stat` shows another than eBPF sees. */
export interface Version {
  readonly ino: bigint;
  readonly size: bigint;
  readonly mtimeNs: bigint;
}

/** Code with no version is the vDSO. */
export interface VersionedCode extends MappedFile {
  readonly version?: Version;
}

function hashOf(seed: bigint, { code, version }: VersionedCode): bigint {
  if (!version) return mixed(seed, BigInt(code.wordBits / 8));
  return [BigInt.asUintN(32, version.ino), version.size, version.mtimeNs].reduce(mixed, seed);
}

/** A table for the map. It takes `size` rows, and `write` fills their rules, given the number of the first. */
interface Rows {
  readonly starts: readonly number[];
  readonly size: number;
  write(halves: Uint32Array, first: number): void;
}

function unwindRows({ code }: VersionedCode, piece: number): Rows {
  const { starts, rules } = unwindTableOf(code, piece);
  const write = (halves: Uint32Array): void => {
    let at = 0;
    for (const rule of rules) {
      halves[at++] = rule[0];
      halves[at++] = rule[1];
    }
  };
  return { starts, size: starts.length, write };
}

const partOf = (piece: number): number => Math.floor(piece / 2 ** 32) - 1;

/** The records follow the rules. */
function symbolRows(file: VersionedCode, piece: number): Rows {
  const { starts, rows } = symbolTableOf(file, partOf(piece), piece % 2 ** 32);
  const records = new Map<string, { at: number; text: string; origin: bigint }>();
  let size = rows.length;
  const place = ({ text: whole, origin }: SymbolRecord): number =>
    remembered(records, `${origin} ${whole}`, () => {
      const [at, text] = [size, whole.slice(0, LONGEST_SYMBOL_TEXT)];
      size += 1 + Math.ceil(text.length / 8);
      return { at, text, origin };
    }).at;
  const places = rows.map((row) => (typeof row === 'object' ? place(row) : 0));
  const write = (halves: Uint32Array, first: number): void => {
    const bytes = Buffer.from(halves.buffer, halves.byteOffset, halves.byteLength);
    for (const [index, row] of rows.entries()) {
      if (typeof row === 'bigint') bytes.writeBigInt64LE(row, 8 * index);
      else if (typeof row === 'number') halves.set([SUBTABLE | row, 0], 2 * index);
      else halves.set([first + places[index], Number(BigInt.asUintN(31, row.size))], 2 * index);
    }
    for (const { at, text, origin } of records.values()) {
      halves.set([Number(BigInt.asUintN(32, origin)), text.length], 2 * at);
      bytes.write(text, 8 * (at + 1), 'latin1');
    }
  };
  return { starts, size, write };
}

/** The pieces with the file's symbol tables of this part; undefined if there are more than `most`. */
export function symbolPiecesOf(file: VersionedCode, part: number, most: number): number[] | undefined {
  const count = ifReadable(() => symbolTableCount(file, part)) ?? Infinity;
  return count > most ? undefined : Array.from({ length: count }, (_, table) => symbolPiece(part, table));
}

export class UnwindTables {
  private readonly words: BigUint64Array;
  private readonly halves: Uint32Array;

  private constructor(memory: ArrayBuffer) {
    this.words = new BigUint64Array(memory);
    this.halves = new Uint32Array(memory);
  }

  static createMap(): number {
    const map = createMappableArray('dprobes_unwind', TABLES_SIZE);
    UnwindTables.using(map, ({ words }) => (words[TablesAt.seed / 8] = randomFillSync(new BigUint64Array(1))[0]));
    return map;
  }

  static using(map: number, action: (tables: UnwindTables) => void): void {
    const memory = mapShared(map, 0, TABLES_SIZE, Protection.ReadWrite);
    try {
      action(new UnwindTables(memory));
    } finally {
      unmap(memory);
    }
  }

  /** From 0 to 1. */
  get fullness(): number {
    return this.halves[TablesAt.usedRows / 4] / 2 ** Bits.rows;
  }

  /**
   * Does nothing if the piece is loaded. If the map is full it is cleared, and handlers ask again for what they need.
   */
  load(file: VersionedCode, piece: number): void {
    const { words, halves } = this;
    const key = mixed(hashOf(words[TablesAt.seed / 8], file), BigInt(piece));
    const bucket = TablesAt.directory + Number(key >> BigInt(64 - Bits.buckets)) * WAYS * ENTRY_SIZE;
    const entries = Array.from({ length: WAYS }, (_, way) => bucket + way * ENTRY_SIZE);
    const entryWith = (wanted: bigint): number | undefined => entries.find((at) => words[at / 8] === wanted);
    if (entryWith(key) !== undefined) return;
    const { starts, size, write } = piece < symbolPiece(0, 0) ? unwindRows(file, piece) : symbolRows(file, piece);
    if (size > 2 ** Bits.rows) return;
    if (entryWith(0n) === undefined || halves[TablesAt.usedRows / 4] + size > 2 ** Bits.rows) this.clear();

    const entry = entryWith(0n) ?? bucket;
    const first = Atomics.add(halves, TablesAt.usedRows / 4, size);
    halves.set(starts, TablesAt.starts / 4 + first);
    write(new Uint32Array(halves.buffer, TablesAt.rules + 8 * first, 2 * size), first);
    halves.set([first, starts.length], entry / 4 + 2);
    Atomics.store(words, entry / 8, key);
  }

  private clear(): void {
    for (let at = TablesAt.directory; at < TablesAt.starts; at += ENTRY_SIZE) this.words[at / 8] = 0n;
    Atomics.add(this.words, TablesAt.generation / 8, 1n);
    this.halves[TablesAt.usedRows / 4] = 0;
  }
}

/** The files whose other pieces are being loaded, with the tag of the store that they go to. */
const loading = new Set<string>();

function loadInto(links: LinkStore, file: VersionedCode, piece: number): void {
  links.use(TABLES_NAME, (map) => UnwindTables.using(map, (tables) => tables.load(file, piece)));
}

/** Loads one piece in each turn of the event loop, so that records keep flowing. `part` is -1 for unwinding. */
async function loadOtherPieces(links: LinkStore, file: VersionedCode, part: number): Promise<void> {
  const name = `${links.tag} ${file.code.serial} ${part}`;
  if (loading.has(name)) return;
  loading.add(name);
  try {
    const pieces =
      part < 0 ? piecesOf(file.code, MOST_UNASKED_PIECES) : symbolPiecesOf(file, part, MOST_UNASKED_PIECES);
    // A handler that names an address often wants its module next, whose one table is small.
    for (const piece of [...(part < 0 ? [] : [symbolPiece(SymbolPart.Module, 0)]), ...(pieces ?? [])]) {
      await nextTurn();
      loadInto(links, file, piece);
    }
  } finally {
    loading.delete(name);
  }
}

/** Acts on a record of the kind `Mapping`, from the handlers of these links. */
export function onMappingRecord(record: LogRecord, links: LinkStore | undefined): void {
  const start = record.offset + HEADER_SIZE;
  const bytes = Buffer.from(record.buffer.subarray(start, start + record.length));
  noteMappedCode({ pid: record.pid, mapping: bytes });
  if (!links || record.minor !== MappingEvent.NoTable) return;
  const mapping = new Mapping(bytes);
  const mapped = fileOf(mapping, record.pid);
  if (!mapped) return;
  const [ino, size, mtimeNs] = (['inode', 'fileSize', 'modifiedNs'] as const).map((name) => mapping.member(name));
  const file = { ...mapped, version: mapping.kind === MappingKind.Vdso ? undefined : { ino, size, mtimeNs } };
  // If memory or descriptors run short, stacks stay marked as cut, and a handler asks again.
  ifReadable(() => loadInto(links, file, Number(record.ip)));
  loadOtherPieces(links, file, partOf(Number(record.ip))).catch(() => undefined);
}
