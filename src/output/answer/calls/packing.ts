// Entries and returns in a few bytes each: the blocks of a call trace. docs/internals/tools.md has the layout.
import { remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';

const [NEW_NAME, NEW_THREAD, KNOWN_THREAD, FIRST_EVENT] = [0, 1, 2, 4];
const BLOCK_BYTES = 1 << 18;
const LONGEST_NAME = 1 << 14;
/** A new name, a new thread and an event. */
const LONGEST_STEP = LONGEST_NAME + 128;

/** Only the low 48 bits tell the frames of a thread apart, and a number can hold those. */
export const stackPosition = (low: number, high: number): number => (high & 0xffff) * 2 ** 32 + low;

export class DamagedTrace extends UserError {}

/** A function as a Packer knows it. */
export interface PackedName {
  readonly bytes: Buffer;
  /** The last block that has the name, and its number there. */
  block: number;
  index: number;
}

class Position {
  time = 0;
  sp = 0;

  constructor(
    readonly pid: number,
    readonly tid: number,
    readonly index: number,
  ) {}
}

function put(bytes: Uint8Array, at: number, value: number): number {
  for (; value >= 2 ** 31; value = Math.floor(value / 128)) bytes[at++] = (value % 128) | 128;
  let rest = value | 0;
  for (; rest >= 128; rest >>= 7) bytes[at++] = rest | 128;
  bytes[at] = rest;
  return at + 1;
}

/** The low bit is the sign. It is written apart, since twice a large time would be rounded. */
function putSigned(bytes: Uint8Array, at: number, value: number): number {
  const size = Math.abs(value);
  const sign = value < 0 ? 1 : 0;
  if (size < 2 ** 30) return put(bytes, at, (size << 1) | sign);
  bytes[at] = ((size % 64) << 1) | sign | 128;
  return put(bytes, at + 1, Math.floor(size / 64));
}

export class Packer {
  private readonly bytes = Buffer.allocUnsafeSlow(BLOCK_BYTES + LONGEST_STEP);
  private readonly names = new Map<string, PackedName>();
  private readonly threads = new Map<number, Position>();
  private threadCount = 0;
  private nameCount = 0;
  private thread = new Position(-1, -1, -1);
  private block = 0;
  private end = 0;

  /** `onBlock` may use the bytes only until it returns. */
  constructor(private readonly onBlock: (block: Buffer) => void) {}

  nameOf(name: string): PackedName {
    return remembered(this.names, name, () => ({
      bytes: Buffer.from(name).subarray(0, LONGEST_NAME),
      block: -1,
      index: 0,
    }));
  }

  add(name: PackedName, isReturn: boolean, pid: number, tid: number, sp: number, time: number): void {
    if (name.block !== this.block) this.define(name);
    if (tid !== this.thread.tid || pid !== this.thread.pid) this.turnTo(pid, tid);
    const { bytes, thread } = this;
    let at = put(bytes, this.end, FIRST_EVENT + 2 * name.index + (isReturn ? 1 : 0));
    at = putSigned(bytes, at, time - thread.time);
    this.end = putSigned(bytes, at, sp - thread.sp);
    thread.time = time;
    thread.sp = sp;
    if (this.end >= BLOCK_BYTES) this.flush();
  }

  flush(): void {
    if (this.end === 0) return;
    const block = this.bytes.subarray(0, this.end);
    this.threads.clear();
    this.thread = new Position(-1, -1, -1);
    this.block++;
    this.end = this.nameCount = this.threadCount = 0;
    this.onBlock(block);
  }

  private putAll(...values: number[]): void {
    for (const value of values) this.end = put(this.bytes, this.end, value);
  }

  private define(name: PackedName): void {
    name.block = this.block;
    name.index = this.nameCount++;
    this.putAll(NEW_NAME, name.bytes.length);
    this.end += name.bytes.copy(this.bytes, this.end);
  }

  private turnTo(pid: number, tid: number): void {
    const known = this.threads.get(tid);
    if (known?.pid === pid) {
      this.thread = known;
      this.putAll(KNOWN_THREAD, known.index);
    } else {
      this.thread = new Position(pid, tid, this.threadCount++);
      this.threads.set(tid, this.thread);
      this.putAll(NEW_THREAD, pid, tid);
    }
  }
}

export interface ThreadListener {
  enter(name: string, sp: number, time: number): void;
  leave(name: string, sp: number, time: number): void;
}

class Numbers {
  at = 0;

  constructor(private readonly bytes: Buffer) {}

  next(): number {
    let value = 0;
    for (let scale = 1; this.at < this.bytes.length && scale < 2 ** 70; scale *= 128) {
      const byte = this.bytes[this.at++];
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new DamagedTrace('a number has no end');
  }

  signed(): number {
    const first = this.bytes[this.at];
    if (this.at++ >= this.bytes.length) throw new DamagedTrace('an event has no end');
    const size = ((first & 127) >> 1) + (first < 128 ? 0 : 64 * this.next());
    return first & 1 ? -size : size;
  }
}

/** Throws a DamagedTrace if the bytes are no block. */
export function unpack(block: Buffer, listenerOf: (pid: number, tid: number) => ThreadListener): void {
  const numbers = new Numbers(block);
  const names: string[] = [];
  const threads: { listener: ThreadListener; time: number; sp: number }[] = [];
  let thread: (typeof threads)[number] | undefined;
  while (numbers.at < block.length) {
    const code = numbers.next();
    if (code === NEW_NAME) {
      const length = numbers.next();
      names.push(block.toString('utf8', numbers.at, (numbers.at += length)));
    } else if (code === NEW_THREAD) {
      threads.push((thread = { listener: listenerOf(numbers.next(), numbers.next()), time: 0, sp: 0 }));
    } else if (code === KNOWN_THREAD) {
      thread = threads.at(numbers.next());
    } else {
      const name = code < FIRST_EVENT ? undefined : names.at((code - FIRST_EVENT) / 2);
      if (name === undefined || !thread) throw new DamagedTrace('an event has no function or no thread');
      thread.time += numbers.signed();
      thread.sp += numbers.signed();
      if (code % 2 === 0) thread.listener.enter(name, thread.sp, thread.time);
      else thread.listener.leave(name, thread.sp, thread.time);
    }
  }
}
