// Reads a bundle as a stream. It is untrusted: nothing of it is written anywhere, and no name in it is opened.
import { on } from 'node:events';
import { Readable, pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import tar from 'tar-stream';
import { UserError } from '../../support/base/errors';
import { FOLDER, LONGEST_MANIFEST, MANIFEST, Manifest, parseManifest } from './manifest';

const MOST_FILES = 100_000;
const MOST_BYTES = 64 * 2 ** 30;
/** The most bytes between two files' contents. tar-stream buffers a whole header, whatever size it claims. */
const LONGEST_HEADERS = 4 << 20;

export interface LogFile {
  readonly name: string;
  /** Must be read to the end before the next file is asked for. */
  readonly chunks: AsyncIterable<Buffer>;
}

interface ArchivedFile extends LogFile {
  readonly size: number;
}

async function* filesIn(bytes: AsyncIterable<Buffer>): AsyncGenerator<ArchivedFile> {
  let headerBytes = 0;
  async function* limited(): AsyncGenerator<Buffer> {
    for await (const chunk of bytes) {
      headerBytes += chunk.length;
      if (headerBytes > LONGEST_HEADERS) throw new UserError('it has a header that is too long');
      yield chunk;
    }
  }
  async function* contentOf(content: Readable): AsyncGenerator<Buffer> {
    for await (const chunk of content) {
      headerBytes = 0;
      yield chunk;
    }
  }
  const archive = tar.extract();
  const entries = on(archive, 'entry', { close: ['finish'] }) as AsyncIterable<[tar.Headers, Readable, () => void]>;
  let failure: unknown;
  pipeline(limited(), archive, (error) => (failure = error));
  archive.on('error', (error) => (failure ??= error));
  try {
    for await (const [{ name, size = 0, type }, content, next] of entries) {
      if (type === 'file') yield { name, size, chunks: contentOf(content) };
      else if (type !== 'directory') throw new UserError('it holds what is not a plain file');
      next();
    }
  } finally {
    archive.destroy();
  }
  if (failure) throw failure;
}

async function skip(chunks: AsyncIterable<Buffer>): Promise<void> {
  for await (const chunk of chunks) void chunk;
}

/** Takes the archive, uncompressed. Gives the manifest, and then each file that has records. */
export async function* readBundle(bytes: AsyncIterable<Buffer>): AsyncGenerator<Manifest | LogFile> {
  let awaited: Set<string> | undefined;
  let [count, total] = [0, 0];
  for await (const { name, size, chunks } of filesIn(bytes)) {
    count++;
    total += size;
    // The negation also refuses a size that is NaN.
    if (count > MOST_FILES || !(total <= MOST_BYTES)) {
      throw new UserError(`a bundle can hold at most ${MOST_FILES} files and ${MOST_BYTES / 2 ** 30} GiB`);
    }
    if (awaited === undefined) {
      if (name !== MANIFEST) throw new UserError(`it is no bundle of ours, which would start with ${MANIFEST}`);
      if (size > LONGEST_MANIFEST) throw new UserError(`its manifest is larger than ${LONGEST_MANIFEST >> 20} MiB`);
      const manifest = parseManifest(await text(chunks));
      awaited = new Set(manifest.logs.flatMap(({ files }) => files.map((file) => `${FOLDER}/${file}`)));
      yield manifest;
    } else if (awaited.delete(name)) {
      yield { name: name.slice(FOLDER.length + 1), chunks };
    } else {
      await skip(chunks);
    }
  }
  if (awaited?.size !== 0) throw new UserError('it is cut short; have the bundle sent again');
}
