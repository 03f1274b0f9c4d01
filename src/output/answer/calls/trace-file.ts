// The file of `dprobes calls -o FILE.trace`. It is stored data: docs/internals/tools.md has its layout.
import fs from 'node:fs';
import { UserError } from '../../../support/base/errors';
import { Answer, LOSS_NAMES, Losses, NO_LOSSES } from '../answer';
import { DamagedTrace } from './packing';
import { callTree } from './tree';

const MAGIC = Buffer.from('\x89dprobes calls\n', 'latin1');
const VERSION = 1;
/** The magic and the version. */
export const TRACE_START_BYTES = MAGIC.length + 1;
const SECTION_HEADER_BYTES = 5;
const LONGEST_SECTION = 1 << 24;
const Kind = { Title: 1, Block: 2, End: 3 } as const;

const CUT_SHORT = 'the trace has no end, so its last calls and the count of lost records are missing';

/** Up to `length` bytes; fewer only at the end of the file. */
export type ReadAt = (position: number, length: number) => Buffer;

export function readerOf(fd: number): ReadAt {
  return (position, length) => {
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, fs.readSync(fd, bytes, 0, length, position));
  };
}

function headerOf(kind: number, body: Buffer): Buffer {
  const header = Buffer.alloc(SECTION_HEADER_BYTES, kind);
  header.writeUInt32LE(body.length, 1);
  return header;
}

const section = (kind: number, body: Buffer): Buffer => Buffer.concat([headerOf(kind, body), body]);

export const traceStart = (title: string): Buffer =>
  Buffer.concat([MAGIC, Buffer.of(VERSION), section(Kind.Title, Buffer.from(title))]);

/** The block follows as it is, since copies of it would pile up until they are collected. */
export const blockHeader = (block: Buffer): Buffer => headerOf(Kind.Block, block);

export const traceEnd = (losses: Losses, caveats: readonly string[]): Buffer =>
  section(Kind.End, Buffer.from(JSON.stringify({ losses, caveats })));

/** `start` is the first TRACE_START_BYTES of a file, or more. */
export const isCallTrace = (start: Buffer): boolean => start.subarray(0, MAGIC.length).equals(MAGIC);

/** The whole sections from a position on. */
function* sectionsOf(read: ReadAt, position: number): Generator<{ kind: number; body: Buffer }> {
  for (;;) {
    const header = read(position, SECTION_HEADER_BYTES);
    if (header.length < SECTION_HEADER_BYTES) return;
    const [kind, length] = [header[0], header.readUInt32LE(1)];
    if (length > LONGEST_SECTION) throw new DamagedTrace('a section is too long');
    const body = read(position + SECTION_HEADER_BYTES, length);
    if (body.length < length) return;
    yield { kind, body };
    position += SECTION_HEADER_BYTES + length;
  }
}

/** The blocks that follow a position. They can be read again. */
export function blocksIn(read: ReadAt, position = 0): Iterable<Buffer> {
  return {
    *[Symbol.iterator]() {
      for (const { kind, body } of sectionsOf(read, position)) if (kind === Kind.Block) yield body;
    },
  };
}

function endingOf(body: Buffer): Pick<Answer, 'losses' | 'caveats'> {
  try {
    const told = JSON.parse(body.toString()) as { losses: Losses; caveats: unknown[] };
    const losses = { ...NO_LOSSES };
    for (const name of LOSS_NAMES) losses[name] = Number(told.losses[name]);
    return { losses, caveats: told.caveats.map(String) };
  } catch {
    throw new DamagedTrace('its end cannot be read');
  }
}

/** The answer's events are read from the file at each use, so `read` must work for as long as they are wanted. */
export function readCallTrace(read: ReadAt, file: string): Answer {
  const version = read(MAGIC.length, 1).at(0) ?? VERSION;
  if (version !== VERSION)
    throw new UserError(`${file} is a call trace of version ${version}, which needs a later dprobes`);
  try {
    let title = '';
    let size = TRACE_START_BYTES;
    let ending: Pick<Answer, 'losses' | 'caveats'> = { caveats: [CUT_SHORT] };
    for (const { kind, body } of sectionsOf(read, size)) {
      if (kind === Kind.Title) title = body.toString();
      else if (kind === Kind.End) ending = endingOf(body);
      else if (kind !== Kind.Block) throw new DamagedTrace('a section is of no known kind');
      size += SECTION_HEADER_BYTES + body.length;
    }
    // The run may still be adding to the file, and each reading must give the same calls.
    const readSoFar: ReadAt = (position, length) => (position < size ? read(position, length) : Buffer.alloc(0));
    const { rows, events, caveats } = callTree(blocksIn(readSoFar, TRACE_START_BYTES));
    return { tool: 'calls', title, rows, events, losses: ending.losses, caveats: [...caveats, ...ending.caveats] };
  } catch (error) {
    if (!(error instanceof DamagedTrace)) throw error;
    throw new UserError(`${file} is a damaged call trace: ${error.message}; copy or record it again`);
  }
}
