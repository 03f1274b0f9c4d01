import { UserError } from '../base/errors';
import { BoundProgram } from '../program/binding';
import { checkBoundProgram } from '../program/check';
import { CHECKSUM_OFFSET, checksumOf, HEADER_BYTES, MAGIC, MAX_PPDF_BYTES, versionFor } from './header';
import { Output } from './output';
import { BOUND_PROGRAM, SCRIPT, STRING_TABLE } from './schema';

/** The same program always gives the same bytes. What the reader would refuse is refused here. */
export function writePpdf(bound: BoundProgram): Buffer {
  checkBoundProgram(bound);
  const [strings, body] = [new Output(), new Output()];
  (bound.program.script === undefined ? BOUND_PROGRAM : SCRIPT).encode(bound, body);
  const encoded = body.strings.map((string) => Buffer.from(string));
  STRING_TABLE.encode(encoded, strings);
  const file = Buffer.concat([Buffer.alloc(HEADER_BYTES), strings.written, body.written]);
  if (file.length > MAX_PPDF_BYTES) {
    throw new UserError(`the PPDF would be larger than ${MAX_PPDF_BYTES >> 20} MiB, the limit; split the probe file`);
  }
  MAGIC.copy(file);
  file.writeUInt32LE(versionFor(bound.program), MAGIC.length);
  file.writeUInt32LE(file.length - HEADER_BYTES, MAGIC.length + 4);
  checksumOf(file).copy(file, CHECKSUM_OFFSET);
  return file;
}
