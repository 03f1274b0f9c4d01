import { createHash } from 'node:crypto';

export const MAGIC = Buffer.from('\x89PPDF\r\n\x1a', 'latin1');
/** The versions that hold a probe program, and those that hold a script. */
export const PROGRAM_VERSIONS: readonly number[] = [1, 3, 4, 6];
export const SCRIPT_VERSIONS: readonly number[] = [2, 5, 7];
export const VERSION = Math.max(...PROGRAM_VERSIONS, ...SCRIPT_VERSIONS);
/** The checksum follows the magic number, the version and the body's length. */
export const CHECKSUM_OFFSET = 16;
export const HEADER_BYTES = 48;
export const MAX_PPDF_BYTES = 32 << 20;
export const MAX_STRING_BYTES = 1 << 16;

/** The SHA-256 of all of a PPDF but its checksum. */
export function checksumOf(file: Buffer): Buffer {
  return createHash('sha256').update(file.subarray(0, CHECKSUM_OFFSET)).update(file.subarray(HEADER_BYTES)).digest();
}
