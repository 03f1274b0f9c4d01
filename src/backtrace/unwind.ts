// What a record's snapshot adds to its data: the frames of `log backtrace`, and the meaning of each address for %S.
import { PREFIX_BYTES } from '../program/machine';
import { addressesItem } from '../record/addresses';
import { BacktraceEnd, StackFrame, writeBacktrace } from '../record/backtrace';
import { LONGEST_DATA } from '../record/build';
import { Cursor } from '../record/cursor';
import { Origin } from '../record/record';
import { MISSING, templateOf } from '../record/template';
import { frameAt, kernelFrames } from './kernel-frames';
import { frameInProcess } from './live-process';
import { fileOf } from './mapped-files';
import { MappingKind, PLACEHOLDER, PLACEHOLDER_SIZE, Snapshot } from './snapshot';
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

export function completedData(data: Buffer, snapshot: Snapshot, origin?: Origin): Buffer {
  const whole = withFrames(data, snapshot);
  return origin ? withAddresses(whole, snapshot, origin) : whole;
}
