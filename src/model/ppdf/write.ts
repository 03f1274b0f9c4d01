import { UserError } from '../../support/base/errors';
import { BoundProgram } from '../program/binding';
import { checkBoundProgram } from '../program/check';
import { MalformedError, demand } from '../program/malformed';
import { NeedsNewerVersion, Output } from './codec';
import { FLOAT_VERSION, needsFloatVersion } from './float-version';
import {
  CHECKSUM_OFFSET,
  checksumOf,
  HEADER_BYTES,
  MAGIC,
  MAX_PPDF_BYTES,
  MAX_STRING_BYTES,
  PROGRAM_VERSIONS,
  SCRIPT_VERSIONS,
} from './header';
import { bodyIn, STRING_TABLE } from './schema';

/** In the lowest version that can hold the program, so that older releases can apply it. */
function encoded(
  bound: BoundProgram,
  [version, ...newer] = bound.program.script === undefined ? PROGRAM_VERSIONS : SCRIPT_VERSIONS,
): { version: number; body: Output } {
  try {
    if (version < FLOAT_VERSION && needsFloatVersion(bound)) throw new NeedsNewerVersion();
    const body = new Output();
    bodyIn(version).encode(bound, body);
    return { version, body };
  } catch (error) {
    if (!(error instanceof NeedsNewerVersion) || newer.length === 0) throw error;
    return encoded(bound, newer);
  }
}

export function versionFor(bound: BoundProgram): number {
  return encoded(bound).version;
}

function fileOf(bound: BoundProgram): Buffer {
  const { version, body } = encoded(bound);
  const strings = new Output(body.budget);
  const texts = body.strings.map((string) => Buffer.from(string));
  demand(
    texts.every(({ length }) => length <= MAX_STRING_BYTES),
    'a string is too long',
  );
  STRING_TABLE.encode(texts, strings);
  const file = Buffer.concat([Buffer.alloc(HEADER_BYTES), strings.written, body.written]);
  if (file.length > MAX_PPDF_BYTES) {
    throw new UserError(`the PPDF would be larger than ${MAX_PPDF_BYTES >> 20} MiB, the limit; split the probe file`);
  }
  MAGIC.copy(file);
  file.writeUInt32LE(version, MAGIC.length);
  file.writeUInt32LE(file.length - HEADER_BYTES, MAGIC.length + 4);
  checksumOf(file).copy(file, CHECKSUM_OFFSET);
  return file;
}

/** The same program always gives the same bytes. What the reader would refuse is refused here. */
export function writePpdf(bound: BoundProgram): Buffer {
  try {
    checkBoundProgram(bound);
    return fileOf(bound);
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error;
    throw new UserError(`the program does not fit a PPDF: ${error.message}`);
  }
}
