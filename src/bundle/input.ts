// Reads records from whatever `--decode` is given: a log of any format, a trace or a bundle, compressed or not.
import fs from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { UserError, causeOf, errorCode } from '../base/errors';
import { printable } from '../base/text';
import { RecordValues } from '../record/build';
import { LogReader } from '../record/read-log';
import { filesOfLog } from './collect';
import { Manifest } from './manifest';
import { LogFile, readBundle } from './read';

const GZIP_MAGIC = Buffer.of(0x1f, 0x8b, 8);
const TAR_MAGIC_AT = 257;

export type Found =
  | { readonly manifest: Manifest }
  | { readonly records: readonly RecordValues[] }
  /** What was left out, where, and why. */
  | { readonly skipped: string };

type Chunks = AsyncIterable<Buffer>;

export const nameOfInput = (file: string): string => (file === '-' ? 'standard input' : printable(file));

/** The first piece, and all of them. No more is waited for, since a live line may send no more for long. */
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

async function* readLog({ name, chunks }: LogFile): AsyncGenerator<Found> {
  const records: RecordValues[] = [];
  const notes: Found[] = [];
  const reader = new LogReader({
    record: (values) => records.push(values),
    skipped: (message) => notes.push({ skipped: `${name}, ${message}` }),
  });
  for await (const chunk of chunks) {
    reader.push(chunk);
    yield* [...notes.splice(0), { records: records.splice(0) }];
  }
  reader.end();
  yield* [...notes, { records }];
}

async function* readFile(file: string): AsyncGenerator<Found> {
  const name = nameOfInput(file);
  let [start, chunks] = await peek(file === '-' ? process.stdin : fs.createReadStream(file));
  if (start.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC)) {
    // A failure reaches us as we read from it.
    [start, chunks] = await peek(pipeline(chunks, createGunzip(), () => undefined));
  }
  if (start.toString('latin1', TAR_MAGIC_AT, TAR_MAGIC_AT + 5) !== 'ustar' || start[TAR_MAGIC_AT - 1] !== 0) {
    if (start.length > 0) yield* readLog({ name, chunks });
    return;
  }
  for await (const part of readBundle(chunks)) {
    if ('chunks' in part) yield* readLog({ ...part, name: `${name}, ${printable(part.name)}` });
    else yield { manifest: part };
  }
}

function explained(error: unknown): string {
  if (errorCode(error)?.startsWith('Z_')) return 'it is cut short or damaged; have it sent again';
  return causeOf(error);
}

/** `-` is standard input. A directory is a trace, or holds `dprobes.log`. An empty input gives nothing at all. */
export async function* readInput(input: string): AsyncGenerator<Found> {
  let file = input;
  try {
    const isDirectory = input !== '-' && fs.statSync(input).isDirectory();
    for (file of isDirectory ? filesOfLog(input) : [input]) yield* readFile(file);
  } catch (error) {
    throw new UserError(`cannot read ${nameOfInput(file)}: ${explained(error)}`, { cause: error });
  }
}
