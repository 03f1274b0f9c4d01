import { createHash } from 'node:crypto';
import { ElfFile } from './file';
import { HEADER, SEGMENT } from './layouts';
import { buildIdOf } from './notes';

const CHUNK_SIZE = 1n << 20n;

/** The file's bytes from `start` up to `end`, a piece at a time. */
export function* chunksOf(file: ElfFile, start: bigint, end: bigint): Generator<Buffer> {
  for (let at = start; at < end; at += CHUNK_SIZE) yield file.read(at, end - at < CHUNK_SIZE ? end - at : CHUNK_SIZE);
}

/** A hash of what is loaded, but for the headers at the file's start, which `strip` rewrites. */
function loadedHash(file: ElfFile): string {
  const hash = createHash('sha256');
  const headersEnd = BigInt(16 + HEADER.size(file.wordBits) + file.segments.length * SEGMENT.size(file.wordBits));
  for (const { address, offset, fileSize } of file.loadable) {
    hash.update(`${address}:`);
    for (const chunk of chunksOf(file, offset < headersEnd ? headersEnd : offset, offset + fileSize))
      hash.update(chunk);
  }
  return hash.digest('hex');
}

/** What tells one build from another, before and after `strip`: see `Binding.buildId`. */
export function fingerprintOf(file: ElfFile): string {
  return buildIdOf(file) ?? `sha256:${loadedHash(file)}`;
}
