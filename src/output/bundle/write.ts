// Writes a bundle: a tar archive, compressed by gzip.
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import tar from 'tar-stream';
import { UserError, causeOf, isExpected } from '../../support/base/errors';
import { inCheckedFolder, inspect } from '../sinks/channels/planted';
import { Collected, Content } from './collect';
import { FOLDER, MANIFEST, Manifest } from './manifest';

const draftOf = (file: string): string => `${file}.${process.pid}.part`;

const sizeOf = (content: Content): number => (Buffer.isBuffer(content) ? content.length : content.size);

async function* chunksOf(content: Content): AsyncGenerator<Buffer> {
  if (Buffer.isBuffer(content)) return yield content;
  let left = content.size;
  for await (const chunk of left > 0 ? fs.createReadStream('', { fd: content.fd, start: 0, end: left - 1 }) : []) {
    left -= chunk.length;
    yield chunk;
  }
  if (left > 0) throw new UserError('a log was cut short while it was read; run the command again');
}

async function pack(archive: tar.Pack, files: readonly Collected[]): Promise<void> {
  for (const { name, content } of files) {
    // `pipeline` would hang: a tar entry signals its end only through its callback.
    await new Promise<void>((resolve, reject) => {
      const entry = archive.entry({ name, size: sizeOf(content), mode: 0o600 }, (error) =>
        error ? reject(error) : resolve(),
      );
      Readable.from(chunksOf(content)).on('error', reject).pipe(entry);
    });
  }
  archive.finalize();
}

function checkOutputFile(file: string, files: readonly Collected[]): void {
  const present = inspect(file);
  if (!present) return;
  if (!present.isFile()) throw new UserError('it is not a regular file; name one');
  const isPresent = ({ ino, dev }: fs.Stats): boolean => ino === present.ino && dev === present.dev;
  if (files.some(({ content }) => !Buffer.isBuffer(content) && isPresent(fs.fstatSync(content.fd)))) {
    throw new UserError('it is one of the logs; name another file');
  }
}

/** The file appears whole or not at all. The names of `files` are those within the bundle's folder. */
export async function writeBundle(file: string, manifest: Manifest, files: readonly Collected[]): Promise<void> {
  const all = [
    { name: MANIFEST, content: Buffer.from(`${JSON.stringify(manifest, undefined, 1)}\n`) },
    ...files.map(({ name, content }) => ({ name: `${FOLDER}/${name}`, content })),
  ];
  let isDrafted = false;
  try {
    checkOutputFile(file, files);
    const fd = inCheckedFolder(file, (entry) => fs.openSync(draftOf(entry), 'wx', 0o600));
    const out = fs.createWriteStream('', { fd });
    isDrafted = true;
    const archive = tar.pack();
    await Promise.all([pipeline(archive, createGzip(), out), pack(archive, all)]);
    inCheckedFolder(file, (entry) => fs.renameSync(draftOf(entry), entry));
  } catch (error) {
    if (isDrafted) fs.rmSync(draftOf(file), { force: true });
    if (!isExpected(error)) throw error;
    throw new UserError(`cannot write ${file}: ${causeOf(error)}`);
  }
}
