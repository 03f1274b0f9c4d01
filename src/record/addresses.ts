// The item that ends a record whose format has %S: a frame for each, so that the addresses outlive their process.
import { BacktraceEnd, StackFrame, readBacktrace, writeBacktrace } from './backtrace';

export const ADDRESSES_TOKEN = 11;

/** The item starts with the usual prefix, and ends with a copy of its count so that it can be found from the end. */
const [HEAD, TAIL] = [3, 2];

function* complete(frames: readonly StackFrame[]): Generator<StackFrame, BacktraceEnd> {
  yield* frames;
  return BacktraceEnd.Complete;
}

/** The item, with as many frames as fit in `room`. Empty if not even its prefix fits. */
export function addressesItem(frames: readonly StackFrame[], room: number): Buffer {
  if (room <= HEAD + TAIL) return Buffer.alloc(0);
  const body = writeBacktrace(complete(frames), room - HEAD - TAIL);
  const count = Buffer.from(Uint16Array.of(body.length + TAIL).buffer);
  return Buffer.concat([Buffer.of(ADDRESSES_TOKEN), count, body, count]);
}

/** Where the item starts in the data; or the data's end, if it has none. */
export function addressesAt(buffer: Buffer): number {
  const end = buffer.length;
  if (end <= HEAD + TAIL) return end;
  const count = buffer.readUInt16LE(end - TAIL);
  const at = end - count - HEAD;
  return count > TAIL && at >= 0 && buffer[at] === ADDRESSES_TOKEN && buffer.readUInt16LE(at + 1) === count ? at : end;
}

/** Takes what follows the prefix. Undefined if that is not such an item. */
export function readAddresses(body: Buffer): readonly StackFrame[] | undefined {
  const isCounted = body.length > TAIL && body.readUInt16LE(body.length - TAIL) === body.length;
  return isCounted ? readBacktrace(body.subarray(0, -TAIL))?.frames : undefined;
}
