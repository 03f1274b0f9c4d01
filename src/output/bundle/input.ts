// Reads records from whatever `--decode` is given: a log of any format, a trace or a bundle, compressed or not.
import fs from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { closing } from '../../support/base/descriptors';
import { UserError, causeOf, errorCode, tolerating } from '../../support/base/errors';
import { printable } from '../../support/base/text';
import { RecordValues } from '../record/build';
import { LogReader } from '../record/read-log';
import { syscall } from '../../support/system/native';
import { filesOfLog } from './collect';
import { JunkLimit } from './junk-limit';
import { Manifest } from './manifest';
import { LogFile, readBundle } from './read';

const GZIP_MAGIC = Buffer.of(0x1f, 0x8b, 8);
const TAR_MAGIC_AT = 257;
const BLOCK_BYTES = 512;
const SEEK_DATA = 3;

export type Found =
  | { readonly manifest: Manifest }
  | { readonly records: readonly RecordValues[] }
  /** What was left out, where, and why. */
  | { readonly skipped: string };

/** Reads one log, of a bundle or by itself. It tells the limit whenever it finds something. */
export type ReadLog<Piece> = (log: LogFile, limit: JunkLimit) => AsyncGenerator<Piece>;

type Chunks = AsyncIterable<Buffer>;

export const nameOfInput = (file: string): string => (file === '-' ? 'standard input' : printable(file));

/** The first chunk, and all chunks including it. It waits for just one, since a serial line may then be silent. */
async function peek(chunks: Chunks): Promise<[Buffer, Chunks]> {
  const iterator = chunks[Symbol.asyncIterator]();
  const first = await iterator.next();
  async function* all(): AsyncGenerator<Buffer> {
    if (first.done) return;
    yield first.value;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [first.done ? Buffer.alloc(0) : first.value, all()];
}

async function* readRecords({ name, chunks }: LogFile, limit: JunkLimit): AsyncGenerator<Found> {
  const records: RecordValues[] = [];
  const notes: Found[] = [];
  const reader = new LogReader({
    record: (values) => records.push(values),
    skipped: (message) => notes.push({ skipped: `${name}, ${message}` }),
  });
  for await (const chunk of chunks) {
    reader.push(chunk);
    const hasRecords = records.length > 0;
    yield* [...notes.splice(0), { records: records.splice(0) }];
    if (hasRecords) limit.foundRecord();
  }
  reader.end();
  yield* [...notes, { records }];
}

/** Skips the hole that starts a log which was truncated under a writer without O_APPEND. It can be huge. */
function startOfData(file: string, { size, blocks }: fs.Stats): number | undefined {
  if (size <= blocks * BLOCK_BYTES) return undefined;
  return closing(fs.openSync(file, 'r'), (fd) =>
    tolerating(['ENXIO', 'EINVAL'], () => syscall('lseek', fd, 0, SEEK_DATA)),
  );
}

async function* readFile<Piece>(
  file: string,
  readLog: ReadLog<Piece>,
  patienceMs?: number,
): AsyncGenerator<Piece | { manifest: Manifest }> {
  const name = nameOfInput(file);
  const stats = file === '-' ? fs.fstatSync(0) : fs.statSync(file);
  const limit = new JunkLimit(stats.isFile() ? stats.blocks * BLOCK_BYTES : 0, patienceMs);
  const stream = file === '-' ? process.stdin : fs.createReadStream(file, { start: startOfData(file, stats) });
  let [start, chunks] = await peek(limit.counting(stream, 'stored'));
  if (start.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC)) {
    // The callback can ignore errors, since reading from the stream throws them too.
    [start, chunks] = await peek(pipeline(chunks, createGunzip(), () => undefined));
  }
  chunks = limit.counting(chunks, 'expanded');
  if (start.toString('latin1', TAR_MAGIC_AT, TAR_MAGIC_AT + 5) !== 'ustar' || start[TAR_MAGIC_AT - 1] !== 0) {
    if (start.length > 0) yield* readLog({ name, chunks }, limit);
    return;
  }
  for await (const part of readBundle(chunks)) {
    if ('chunks' in part) yield* readLog({ ...part, name: `${name}, ${printable(part.name)}` }, limit);
    else yield { manifest: part };
  }
}

function explained(error: unknown): string {
  if (errorCode(error)?.startsWith('Z_')) return 'it is cut short or damaged; have it sent again';
  return causeOf(error);
}

/**
 * `-` is standard input. A directory is a trace, or holds `dprobes.log`. An empty input gives nothing at all.
 * `patienceMs` is that of the JunkLimit.
 */
export async function* readInputWith<Piece>(
  input: string,
  readLog: ReadLog<Piece>,
  patienceMs?: number,
): AsyncGenerator<Piece | { manifest: Manifest }> {
  let file = input;
  try {
    const isDirectory = input !== '-' && fs.statSync(input).isDirectory();
    for (file of isDirectory ? filesOfLog(input) : [input]) yield* readFile(file, readLog, patienceMs);
  } catch (error) {
    throw new UserError(`cannot read ${nameOfInput(file)}: ${explained(error)}`, { cause: error });
  }
}

export const readInput = (input: string, patienceMs?: number): AsyncGenerator<Found> =>
  readInputWith(input, readRecords, patienceMs);
