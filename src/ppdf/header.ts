import { createHash } from 'node:crypto';
import { Program } from '../program/program';

export const MAGIC = Buffer.from('\x89PPDF\r\n\x1a', 'latin1');
/** Version 1 holds a probe program, and version 2 the units of a script. */
export const PROGRAM_VERSION = 1;
export const VERSION = 2;
/** The checksum follows the magic number, the version and the body's length. */
export const CHECKSUM_OFFSET = 16;
export const HEADER_BYTES = 48;
export const MAX_PPDF_BYTES = 32 << 20;

export function versionFor({ script }: Program): number {
  return script === undefined ? PROGRAM_VERSION : VERSION;
}

/** The SHA-256 of all of a PPDF but its checksum. */
export function checksumOf(file: Buffer): Buffer {
  return createHash('sha256').update(file.subarray(0, CHECKSUM_OFFSET)).update(file.subarray(HEADER_BYTES)).digest();
}
