// The compression formats that ELF files use. In each function, `what` names the data for an error.
import { inflateSync } from 'node:zlib';
import { lazy } from '../../support/base/collections';
import { UserError, causeOf } from '../../support/base/errors';
import { loadAddon } from '../../support/system/native';

export const Compression = { Zlib: 1, Zstd: 2 } as const;

/** See native/unpack. */
type Decoder = (input: Buffer, output: Buffer) => number | string | null;

const addon = lazy(() => loadAddon('unpack') as Record<'xz' | 'zstd', Decoder>);
const LIBRARIES = { xz: 'liblzma5', zstd: 'libzstd1' };

function damaged(what: string, format: string, cause: string): UserError {
  return new UserError(`${what} is damaged: ${format} cannot decompress it (${cause})`);
}

/** Undefined if xz needs more room. */
function decode(what: string, format: 'xz' | 'zstd', packed: Buffer, room: number): Buffer | undefined {
  const output = Buffer.allocUnsafe(room);
  const result = addon()[format](packed, output);
  if (result === null)
    throw new UserError(`${what} is compressed with ${format}, which needs the package ${LIBRARIES[format]}`);
  if (typeof result === 'string') throw damaged(what, format, result);
  return result < 0 ? undefined : output.subarray(0, result);
}

function inflate(what: string, packed: Buffer, size: number): Buffer {
  try {
    return inflateSync(packed, { maxOutputLength: Math.max(size, 1) });
  } catch (error) {
    throw damaged(what, 'zlib', causeOf(error));
  }
}

export function unpackSection(what: string, format: number, packed: Buffer, size: number): Buffer {
  if (format !== Compression.Zlib && format !== Compression.Zstd) {
    throw new UserError(`${what} has an unknown kind of compression, ${format}; only zlib and zstd are read`);
  }
  const bytes = format === Compression.Zlib ? inflate(what, packed, size) : decode(what, 'zstd', packed, size);
  if (bytes?.length !== size)
    throw new UserError(`${what} is damaged: it does not have the size that its header gives`);
  return bytes;
}

/** The size is not known beforehand. Room that is never written costs no memory, so the first guess is generous. */
export function unpackXz(what: string, packed: Buffer, limit: number): Buffer {
  for (let room = (packed.length + 4096) * 16; ; room *= 8) {
    const bytes = decode(what, 'xz', packed, Math.min(room, limit));
    if (bytes) return bytes;
    if (room >= limit) throw new UserError(`${what} unpacks to more than ${limit >> 20} MiB, which is too large`);
  }
}
