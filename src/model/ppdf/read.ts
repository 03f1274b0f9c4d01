// A PPDF is untrusted input to a root command: nothing in it is believed before it is checked.
import { isUtf8 } from 'node:buffer';
import { Parser } from 'binary-parser';
import { remembered } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { readAtMost } from '../../support/base/files';
import { decodeText, printable } from '../../support/base/text';
import { BoundProgram } from '../program/binding';
import { checkBoundProgram } from '../program/check';
import { MalformedError, demand } from '../program/malformed';
import { Budget, Parsed, parseWithin } from './codec';
import { CHECKSUM_OFFSET, HEADER_BYTES, MAGIC, MAX_PPDF_BYTES, MAX_STRING_BYTES, VERSION, checksumOf } from './header';
import { STRING_TABLE, bodyIn } from './schema';

const REBUILD = 'build it again with --build-ppdf';

const HEADER = new Parser()
  .seek(MAGIC.length)
  .uint32le('version')
  .uint32le('length')
  .buffer('checksum', { length: HEADER_BYTES - CHECKSUM_OFFSET });

const parsers = new Map<number, Parser>();

function foreignFault(file: Buffer): string {
  if (file.subarray(0, MAGIC.length).includes('PPDF')) {
    return 'is damaged: it was copied as text, which changed its bytes; copy it again as a binary file';
  }
  if (/^[ \t]*(?:name|modtype|offset|address)\s*=/im.test(decodeText(file.subarray(0, 1 << 14)))) {
    return 'is the source of a probe program, not a PPDF; use --insert, or --build-ppdf to make a PPDF of it';
  }
  return `is not a PPDF of this dprobes; one from IBM's DProbes has another format, so ${REBUILD} from its .rpn file`;
}

function headerFault(file: Buffer): string | undefined {
  if (file.length === 0) return `is empty; ${REBUILD}`;
  if (!file.subarray(0, MAGIC.length).equals(MAGIC.subarray(0, file.length))) return foreignFault(file);
  if (file.length < HEADER_BYTES) return `is truncated: it ends inside its header; ${REBUILD}`;
  const { version, length, checksum }: { version: number; length: number; checksum: Buffer } = HEADER.parse(file);
  if (version > VERSION) {
    return `has format version ${version}, newer than the ${VERSION} that this dprobes reads; upgrade dprobes, or ${REBUILD}`;
  }
  if (version === 0) return `is damaged: there is no format version ${version}; ${REBUILD}`;
  const whole = HEADER_BYTES + length;
  if (file.length < whole) return `is truncated: it has ${file.length} of its ${whole} bytes; ${REBUILD}`;
  if (file.length > whole) return `is damaged or was altered: it has ${file.length} bytes, not ${whole}; ${REBUILD}`;
  return checksumOf(file).equals(checksum) ? undefined : `is damaged or was altered: its checksum is wrong; ${REBUILD}`;
}

function parseBody(body: Buffer, parser: Parser, budget: Budget): Parsed {
  try {
    return parseWithin(budget, parser, body);
  } catch (error) {
    if (error instanceof MalformedError) throw error;
    throw new MalformedError(error instanceof RangeError ? 'a value runs past its end' : 'a value is of no known kind');
  }
}

function decodeBody(body: Buffer, version: number): BoundProgram {
  const codec = bodyIn(version);
  const parser = remembered(parsers, version, () =>
    codec.declare(STRING_TABLE.declare(new Parser(), 'strings'), 'bound').saveOffset('end'),
  );
  const budget = new Budget();
  const parsed = parseBody(body, parser, budget);
  demand(parsed.end === body.length, 'its contents do not end where the file does');
  const strings = STRING_TABLE.decode(parsed, 'strings', String).map((string) => {
    demand(string.length <= MAX_STRING_BYTES && isUtf8(string), 'a string is too long, or not UTF-8');
    return Buffer.from(string).toString();
  });
  const bound = codec.decode(parsed, 'bound', (index) => {
    demand(index < strings.length, `there is no string ${index}`);
    return budget.spendText(strings[index]);
  });
  checkBoundProgram(bound);
  return bound;
}

/** `name` is what messages call the file. */
export function parsePpdf(file: Buffer, name: string): BoundProgram {
  const fault = headerFault(file);
  if (fault) throw new UserError(`${name} ${fault}`);
  try {
    return decodeBody(file.subarray(HEADER_BYTES), file.readUInt32LE(MAGIC.length));
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error;
    throw new UserError(`${name} is not a valid PPDF: ${printable(error.message)}; ${REBUILD}`);
  }
}

export function readPpdf(file: string): BoundProgram {
  const bytes = readAtMost(file, MAX_PPDF_BYTES);
  if (!bytes) throw new UserError(`${file} is not a PPDF: it is larger than ${MAX_PPDF_BYTES >> 20} MiB, the limit`);
  return parsePpdf(bytes, file);
}
