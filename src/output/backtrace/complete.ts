// Turns records that carry a snapshot into ordinary ones, by adding the frames of `log backtrace` and of each %S.
import { PREFIX_BYTES } from '../../model/program/machine';
import { BacktraceEnd, StackFrame, addressesItem, writeBacktrace } from '../record/backtrace';
import { LONGEST_DATA } from '../record/build';
import { Cursor } from '../record/cursor';
import { Batch, HEADER_SIZE, Header, Origin, OriginOf, RecordKind } from '../record/record';
import { MISSING, templateOf } from '../record/template';
import { frameAt, kernelFrames } from './kernel-frames';
import { frameInProcess } from './live-process';
import { fileOf } from './mapped-files';
import { MappingKind, PLACEHOLDER, PLACEHOLDER_SIZE, Snapshot, SnapshotAt } from './snapshot';
import { frameIn, userFrames } from './user-frames';

const LOWEST_MAPPED = 4096n;

function* framesOf(snapshot: Snapshot): Generator<StackFrame, BacktraceEnd> {
  yield* kernelFrames(snapshot.kernelAddresses);
  return yield* userFrames(snapshot);
}

/** The frames get the room that the handler's other items have left. */
function withFrames(data: Buffer, snapshot: Snapshot): Buffer {
  const at = snapshot.member('item');
  const end = at + PLACEHOLDER_SIZE;
  // The handler may have moved the log pointer back and overwritten the placeholder.
  if (end > data.length || data.readInt32LE(at) !== PLACEHOLDER) return data;
  const room = snapshot.member('logMax') - data.length + PLACEHOLDER_SIZE - PREFIX_BYTES;
  const body = writeBacktrace(framesOf(snapshot), room);
  const whole = Buffer.concat([data.subarray(0, at + PREFIX_BYTES), body, data.subarray(end)]);
  whole.writeUInt16LE(body.length, at + 1);
  return whole;
}

/** The snapshot has only code mappings, but each gives its file's load bias, and so locates the file's data too. */
function frameOf(address: bigint, snapshot: Snapshot): StackFrame {
  if (address >> 63n) return frameAt(address, false);
  if (address < LOWEST_MAPPED) return { kind: 'address', address };
  const pid = snapshot.member('pid');
  for (const mapping of snapshot.mappings) {
    const file = mapping.kind === MappingKind.Anonymous ? undefined : fileOf(mapping, pid);
    const offset = file?.code.linkAddressOf(address, mapping.start, mapping.member('offset'));
    if (file && offset !== undefined) return frameIn(file, offset, false);
  }
  return frameInProcess(address, pid) ?? { kind: 'address', address };
}

function withAddresses(data: Buffer, snapshot: Snapshot, origin: Origin): Buffer {
  const template = templateOf(origin.template);
  if (!template?.hasSymbols) return data;
  const wordBytes = origin.wordBits / 8;
  template.matchOwn(data, wordBytes);
  const frames = [...template.found]
    .filter((at, index) => at !== MISSING && template.fields[index].letter === 'S')
    .map((at) => frameOf(new Cursor(data, wordBytes, at).word(), snapshot));
  return Buffer.concat([data, addressesItem(frames, LONGEST_DATA - data.length)]);
}

const hasSnapshot = (buffer: Buffer, offset: number): boolean => buffer[offset + Header.kind] === RecordKind.Snapshot;

/** The bytes that the record at this offset takes in a ring. */
export function entrySize(buffer: Buffer, offset: number): number {
  const snapshot = hasSnapshot(buffer, offset) ? buffer.readUInt32LE(offset + HEADER_SIZE + SnapshotAt.size) : 0;
  return HEADER_SIZE + snapshot + buffer.readUInt16LE(offset + Header.length);
}

function completed(entry: Buffer, originOf: OriginOf<Origin | undefined>): Buffer {
  const dataAt = entry.length - entry.readUInt16LE(Header.length);
  const origin = originOf(entry.readUInt32LE(Header.load), entry.readUInt32LE(Header.place));
  const snapshot = new Snapshot(entry.subarray(HEADER_SIZE, dataAt));
  const unwound = withFrames(entry.subarray(dataAt), snapshot);
  const data = origin ? withAddresses(unwound, snapshot, origin) : unwound;
  const record = Buffer.concat([entry.subarray(0, HEADER_SIZE), data]);
  record[Header.kind] = RecordKind.Log;
  record.writeUInt16LE(data.length, Header.length);
  return record;
}

function hasAnySnapshot({ buffer, offsets }: Batch): boolean {
  for (let index = 0; index < offsets.length; index++) if (hasSnapshot(buffer, offsets[index])) return true;
  return false;
}

/** Copies the whole batch: otherwise a record that waits for a slow sink would keep its neighbours' snapshots alive. */
export function completeBacktraces(batch: Batch, originOf: OriginOf<Origin | undefined> = () => undefined): Batch {
  const { buffer } = batch;
  if (!hasAnySnapshot(batch)) return batch;
  const records = Array.from(batch.offsets, (offset) => {
    const entry = buffer.subarray(offset, offset + entrySize(buffer, offset));
    return hasSnapshot(buffer, offset) ? completed(entry, originOf) : entry;
  });
  let end = 0;
  const offsets: number[] = [];
  for (const { length } of records) {
    offsets.push(end);
    end += length;
  }
  return { buffer: Buffer.concat(records), offsets };
}
