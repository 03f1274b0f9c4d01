// Entries and returns in a few bytes each: the blocks of a call trace. docs/internals/tools.md has the layout.
import { lazy, remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { loadAddon } from '../../../support/system/native';
import { Batch, HEADER_SIZE, Header } from '../../record/record';

const [NEW_NAME, NEW_THREAD, KNOWN_THREAD, FIRST_EVENT] = [0, 1, 2, 4];
const BLOCK_BYTES = 1 << 18;
const LONGEST_NAME = (1 << 14) - 1;
/** `CallBlockState` in native/render/calls.h, whose first word is the number of bytes in use. */
const STATE_WORDS = 4 + 1024 * 8;
const FIRST_RECORD = Uint32Array.of(0);

interface Addon {
  packCalls(
    records: Buffer,
    offsets: Uint32Array,
    load: number,
    codes: Uint32Array,
    counts: Float64Array,
    state: Uint32Array,
    block: Buffer,
  ): number;
}

const addon = lazy(() => loadAddon('render') as Addon);

export class DamagedTrace extends UserError {}

/** A function's entry or its return. */
export interface Crossing {
  readonly name: string;
  readonly isReturn: boolean;
}

/** `CallPlaces` in native/render/calls.h. */
class Places {
  codes = new Uint32Array(1);
  counts = new Float64Array(1);

  setCode(place: number, code: number): void {
    if (place >= this.codes.length) {
      const { codes, counts } = this;
      (this.codes = new Uint32Array(2 * place)).set(codes);
      (this.counts = new Float64Array(2 * place)).set(counts);
    }
    this.codes[place] = code;
  }
}

export class Packer {
  private readonly bytes = Buffer.allocUnsafeSlow(BLOCK_BYTES + 2 * LONGEST_NAME);
  private readonly state = new Uint32Array(STATE_WORDS);
  /** Their numbers in this block. */
  private readonly names = new Map<string, number>();
  private readonly loads = new Map<number, Places>();
  private readonly single = { record: Buffer.alloc(HEADER_SIZE), places: new Places() };

  /** `onBlock` may use the bytes only until it returns. */
  constructor(private readonly onBlock: (block: Buffer) => void) {}

  add(crossing: Crossing, pid: bigint, tid: bigint, sp: bigint, time: bigint): void {
    const { record, places } = this.single;
    record.writeUInt32LE(Number(BigInt.asUintN(32, pid)), Header.pid);
    record.writeUInt32LE(Number(BigInt.asUintN(32, tid)), Header.tid);
    record.writeBigUInt64LE(BigInt.asUintN(64, sp), Header.sp);
    record.writeBigUInt64LE(BigInt.asUintN(63, time), Header.time);
    places.setCode(0, this.codeOf(crossing));
    this.pack(record, FIRST_RECORD, 0, places);
  }

  /**
   * Adds records with no data. `crossingAt` is asked about some of them, and about every record that has data. It gives
   * undefined for one that is no entry or return.
   */
  addRecords({ buffer, offsets: given }: Batch, crossingAt: (index: number) => Crossing | undefined): void {
    const offsets = given instanceof Uint32Array ? given : Uint32Array.from(given);
    for (let index = 0; index < offsets.length;) {
      const crossing = crossingAt(index);
      if (!crossing) {
        index++;
        continue;
      }
      const load = buffer.readUInt32LE(offsets[index] + Header.load);
      const places = remembered(this.loads, load, () => new Places());
      places.setCode(buffer.readUInt32LE(offsets[index] + Header.place), this.codeOf(crossing));
      index += this.pack(buffer, offsets.subarray(index), load, places);
    }
  }

  /** How many records each place has had since the last time. */
  *takeCounts(): Iterable<{ load: number; place: number; count: number }> {
    for (const [load, { counts }] of this.loads) {
      for (const [place, count] of counts.entries()) if (count > 0) yield { load, place, count };
      counts.fill(0);
    }
  }

  flush(): void {
    const block = this.bytes.subarray(0, this.state[0]);
    if (block.length === 0) return;
    this.state.fill(0);
    this.names.clear();
    for (const { codes } of this.loads.values()) codes.fill(0);
    this.onBlock(block);
  }

  private pack(records: Buffer, offsets: Uint32Array, load: number, { codes, counts }: Places): number {
    const done = addon().packCalls(records, offsets, load, codes, counts, this.state, this.bytes);
    if (this.state[0] >= BLOCK_BYTES) this.flush();
    return done;
  }

  private codeOf({ name, isReturn }: Crossing): number {
    const index = remembered(this.names, name, () => {
      const text = Buffer.from(name).subarray(0, LONGEST_NAME);
      const length = text.length < 128 ? [text.length] : [(text.length & 127) | 128, text.length >> 7];
      this.state[0] += Buffer.concat([Buffer.of(NEW_NAME, ...length), text]).copy(this.bytes, this.state[0]);
      return this.names.size;
    });
    return FIRST_EVENT + 2 * index + Number(isReturn);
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

  /** The sign is read apart, since twice a large time would be rounded. */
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
