// Reads and writes whole files, with errors that a user can act on.
import fs from 'node:fs';
import { closing } from './descriptors';
import { UserError, causeOf, errorCode, tolerating } from './errors';

const CHUNK_BYTES = 1 << 16;

function readChunks(descriptor: number, limit: number): Buffer | undefined {
  const chunks: Buffer[] = [];
  for (let total = 0; total <= limit;) {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    const length = fs.readSync(descriptor, chunk);
    if (length === 0) return Buffer.concat(chunks);
    chunks.push(chunk.subarray(0, length));
    total += length;
  }
  return undefined;
}

export const STANDARD_INPUT = 0;

/** All of a file or pipe that the user named, or undefined if it holds more than `limit` bytes. */
export function readAtMost(file: string | typeof STANDARD_INPUT, limit: number): Buffer | undefined {
  try {
    if (file === STANDARD_INPUT) return readChunks(file, limit);
    return closing(fs.openSync(file, 'r'), (descriptor) => readChunks(descriptor, limit));
  } catch (error) {
    const name = file === STANDARD_INPUT ? 'standard input' : file;
    throw new UserError(`cannot read ${name}: ${errorCode(error) === 'EISDIR' ? 'it is a directory' : causeOf(error)}`);
  }
}

/** Replaces the file in one step, so that a reader never sees half of it. */
export function writeWhole(file: string, content: string | Buffer, mode = 0o600): void {
  const draft = `${file}.${process.pid}.new`;
  try {
    fs.rmSync(draft, { force: true });
    fs.writeFileSync(draft, content, { mode, flag: 'wx' });
    fs.renameSync(draft, file);
  } catch (error) {
    tolerating(['ENOENT', 'ENOTDIR', 'EACCES', 'EROFS'], () => fs.unlinkSync(draft));
    const shown = file.replace(/^\/proc\/self\/fd\/\d+(?=\/)/, (folder) => fs.readlinkSync(folder));
    throw new UserError(`cannot write ${shown}: ${causeOf(error)}`);
  }
}
