// Turns the records that carry a snapshot into ordinary ones, with frames in the place of the placeholder.
import { BacktraceEnd, StackFrame, writeBacktrace } from '../record/backtrace';
import { PREFIX_BYTES } from '../record/items';
import { Batch, HEADER_SIZE, Header, Origin, OriginOf, RecordKind } from '../record/record';
import { kernelFrames } from './kernel-frames';
import { PLACEHOLDER, PLACEHOLDER_SIZE, Snapshot, SnapshotAt } from './snapshot';
import { userFrames } from './user-frames';

const hasSnapshot = (buffer: Buffer, offset: number): boolean => buffer[offset + Header.kind] === RecordKind.Snapshot;

/** The bytes that the record at this offset takes in a ring. */
export function entrySize(buffer: Buffer, offset: number): number {
  const snapshot = hasSnapshot(buffer, offset) ? buffer.readUInt32LE(offset + HEADER_SIZE + SnapshotAt.size) : 0;
  return HEADER_SIZE + snapshot + buffer.readUInt16LE(offset + Header.length);
}

function* framesOf(snapshot: Snapshot): Generator<StackFrame, BacktraceEnd> {
  yield* kernelFrames(snapshot.kernelAddresses);
  return yield* userFrames(snapshot);
}

/** The frames get the room that the handler's other items have left. */
function withFrames(data: Buffer, snapshot: Snapshot): Buffer {
  const at = snapshot.member('item');
  const end = at + PLACEHOLDER_SIZE;
  // The handler may have moved back, and logged over it.
  if (end > data.length || data.readInt32LE(at) !== PLACEHOLDER) return data;
  const room = snapshot.member('logMax') - data.length + PLACEHOLDER_SIZE - PREFIX_BYTES;
  const body = writeBacktrace(framesOf(snapshot), room);
  const whole = Buffer.concat([data.subarray(0, at + PREFIX_BYTES), body, data.subarray(end)]);
  whole.writeUInt16LE(body.length, at + 1);
  return whole;
}

function completed(entry: Buffer): Buffer {
  const dataAt = entry.length - entry.readUInt16LE(Header.length);
  const data = withFrames(entry.subarray(dataAt), new Snapshot(entry.subarray(HEADER_SIZE, dataAt)));
  const record = Buffer.concat([entry.subarray(0, HEADER_SIZE), data]);
  record[Header.kind] = RecordKind.Log;
  record.writeUInt16LE(data.length, Header.length);
  return record;
}

/** All of the batch is copied, or a record that waits for a slow sink would keep the snapshots beside it in memory. */
export function completeBacktraces(batch: Batch, originOf?: OriginOf<Origin | undefined>): Batch {
  void originOf;
  const { buffer } = batch;
  if (!batch.offsets.some((offset) => hasSnapshot(buffer, offset))) return batch;
  const records = Array.from(batch.offsets, (offset) => {
    const entry = buffer.subarray(offset, offset + entrySize(buffer, offset));
    return hasSnapshot(buffer, offset) ? completed(entry) : entry;
  });
  let end = 0;
  return { buffer: Buffer.concat(records), offsets: records.map(({ length }) => (end += length) - length) };
}
