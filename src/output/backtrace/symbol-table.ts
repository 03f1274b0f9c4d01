// The tables by which eBPF answers `str usymbol` for one file, as script-symbols.ts does elsewhere. Their rows go by
// offsets in the file. Table 0 of each part covers the whole file, and refers to the others, which each cover a chunk.
import { countUpTo } from '../../support/base/collections';
import { ElfSegment, SegmentFlag } from '../../binary/elf/file';
import { NoSymbol, SymbolPart } from '../../model/plan/symbols';
import { ByteString } from '../../model/program/data';
import { Build } from './build';
import { BoundedCache } from './cache';
import { loadedRange } from './code-file';
import { MappedFile } from './mapped-files';
import { absenceIn, asBytes, buildOf, mayReadLinesOf, symbolText, withoutNewlines } from './script-symbols';
import { ifReadable } from './untrusted';

const MOST_SEGMENTS = 16;
/** These keep a table within 65,536 rows, and its texts within the map. */
const [CHUNK_BOUNDARIES, CHUNK_CODE_BYTES, MOST_CHUNKS] = [2048, 60_000n, 4096];
const OFFSET_LIMIT = 2n ** 32n;

/** `origin` is the offset in the file from which an extent's offset counts. */
export interface SymbolRecord {
  readonly text: ByteString;
  readonly origin: bigint;
  readonly size: bigint;
}

/** One of NoSymbol, a record, or the number of the table that has the answer. */
export type SymbolRow = bigint | SymbolRecord | number;

type Boundaries = ReturnType<Build['boundaries']>;

/** `start` and `end` are link-time addresses. */
interface Chunk {
  readonly segment: ElfSegment;
  readonly start: bigint;
  readonly end: bigint;
  readonly boundaries?: Boundaries;
}

/** Each row holds from its start up to the next. The first starts at 0. */
export class SymbolTable {
  readonly starts = [0];
  readonly rows: SymbolRow[] = [NoSymbol.InNoFile];

  /** Replaces any rows at or after the address, so that the table stays sorted even for a corrupt file. */
  add(segment: ElfSegment, address: bigint, row: SymbolRow): void {
    const offset = offsetOf(segment, address);
    if (offset >= OFFSET_LIMIT) return;
    while ((this.starts.at(-1) ?? -1) >= offset) {
      this.starts.pop();
      this.rows.pop();
    }
    this.starts.push(Number(offset));
    this.rows.push(row);
  }
}

function offsetOf(segment: ElfSegment, address: bigint): bigint {
  return address - segment.address + segment.offset;
}

const segmentsOf = ({ code }: MappedFile): ElfSegment[] => code.extent.slice(0, MOST_SEGMENTS);
const endOf = ({ code }: MappedFile, segment: ElfSegment): bigint => segment.address + code.mappedSizeOf(segment);

function* nameChunks(file: MappedFile): Generator<Chunk> {
  const all = buildOf(file).boundaries();
  const countTo = (limit: bigint): number => countUpTo(all, limit, ({ address }) => address);
  for (const segment of segmentsOf(file)) {
    const end = endOf(file, segment);
    const inside = [{ address: segment.address, isCovered: true }].concat(
      all.slice(countTo(segment.address), countTo(end - 1n)),
    );
    for (let first = 0; first < inside.length; first += CHUNK_BOUNDARIES) {
      const boundaries = inside.slice(first, first + CHUNK_BOUNDARIES);
      yield {
        segment,
        start: boundaries[0].address,
        end: inside.at(first + CHUNK_BOUNDARIES)?.address ?? end,
        boundaries,
      };
    }
  }
}

function* lineChunks(file: MappedFile): Generator<Chunk> {
  if (!mayReadLinesOf(file.path) || !buildOf(file).hasLines) return;
  for (const segment of segmentsOf(file).filter(({ flags }) => flags & SegmentFlag.Execute)) {
    const end = endOf(file, segment);
    for (let start = segment.address; start < end; start += CHUNK_CODE_BYTES) {
      yield { segment, start, end: start + CHUNK_CODE_BYTES < end ? start + CHUNK_CODE_BYTES : end };
    }
  }
}

const knownChunks = new BoundedCache<string, Chunk[]>(8);

function chunksOf(file: MappedFile, part: number): Chunk[] {
  return knownChunks.get(`${file.code.serial} ${part}`, () => {
    const chunks: Chunk[] = [];
    if (part === SymbolPart.Module) return chunks;
    for (const chunk of part === SymbolPart.Name ? nameChunks(file) : lineChunks(file)) {
      if (chunks.push(chunk) === MOST_CHUNKS) break;
    }
    return chunks;
  });
}

export const symbolTableCount = (file: MappedFile, part: number): number => 1 + chunksOf(file, part).length;

function wholeFileTable(file: MappedFile, part: number): SymbolTable {
  const table = new SymbolTable();
  const chunks = chunksOf(file, part);
  const { low, size } = loadedRange(file.code.extent);
  const isPartial = chunks.length === MOST_CHUNKS || (!file.symbols && !mayReadLinesOf(file.path));
  for (const segment of segmentsOf(file)) {
    const module = { text: withoutNewlines(file.path), origin: offsetOf(segment, low), size };
    const otherwise = isPartial ? NoSymbol.Unread : NoSymbol.Absent;
    table.add(segment, segment.address, part === SymbolPart.Module ? module : otherwise);
    for (const [index, chunk] of chunks.entries()) {
      if (chunk.segment !== segment) continue;
      table.add(segment, chunk.start, index + 1);
      table.add(segment, chunk.end, otherwise);
    }
    table.add(segment, endOf(file, segment), NoSymbol.InNoFile);
  }
  return table;
}

function chunkTable(build: Build, chunk: Chunk): SymbolTable {
  const table = new SymbolTable();
  const { segment, start, boundaries } = chunk;
  for (const { address, isCovered } of boundaries ?? []) {
    const symbol = isCovered ? build.holding(address) : undefined;
    const record = symbol && {
      text: symbolText(symbol.name),
      origin: offsetOf(segment, symbol.address),
      size: symbol.size,
    };
    table.add(segment, address, record ?? absenceIn(build));
  }
  if (boundaries) return table;
  table.add(segment, start, NoSymbol.Absent);
  for (const { address, source } of ifReadable(() => build.linesIn(chunk)) ?? []) {
    table.add(
      segment,
      address,
      source ? { text: asBytes(source.file), origin: 0n, size: BigInt(source.line) } : NoSymbol.Absent,
    );
  }
  return table;
}

export function symbolTableOf(file: MappedFile, part: number, number: number): SymbolTable {
  if (number === 0) return wholeFileTable(file, part);
  const chunk = chunksOf(file, part).at(number - 1);
  return chunk ? chunkTable(buildOf(file), chunk) : new SymbolTable();
}
