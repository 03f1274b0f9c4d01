// Turns the records that carry a snapshot into ordinary ones, whose placeholder is replaced by the frames.
import { Batch, HEADER_SIZE, Header, Origin, OriginOf, RecordKind } from '../record/record';
import { Snapshot, SnapshotAt } from './snapshot';
import { completedData } from './unwind';

const hasSnapshot = (buffer: Buffer, offset: number): boolean => buffer[offset + Header.kind] === RecordKind.Snapshot;

/** The bytes that the record at this offset takes in a ring. */
export function entrySize(buffer: Buffer, offset: number): number {
  const snapshot = hasSnapshot(buffer, offset) ? buffer.readUInt32LE(offset + HEADER_SIZE + SnapshotAt.size) : 0;
  return HEADER_SIZE + snapshot + buffer.readUInt16LE(offset + Header.length);
}

function completed(entry: Buffer, originOf: OriginOf<Origin | undefined>): Buffer {
  const dataAt = entry.length - entry.readUInt16LE(Header.length);
  const origin = originOf(entry.readUInt32LE(Header.load), entry.readUInt32LE(Header.place));
  const data = completedData(entry.subarray(dataAt), new Snapshot(entry.subarray(HEADER_SIZE, dataAt)), origin);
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
