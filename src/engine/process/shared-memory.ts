// The memory that the targets share with us: `SharedMemory` in native/agent/ring.h, followed by what `Unit` in
// native/tracer/session/plan.h points to. A target may write anything there, but cannot change its size.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { PAGE_SIZE } from '../../support/base/words';
import { ScopedTarget } from '../engine';
import { PLACE_COUNTERS, ownWords } from '../../link/jit/counters';
import type { CounterLayout } from '../../link/jit/machine';
import { Plan } from '../../model/plan/plan';
import { HEADER_SIZE, Header, RecordKind } from '../../output/record/record';
import { Protection, createMemoryFile, mapShared, unmap } from '../../support/system/native';
import { limitOf, statusField } from '../../support/system/processes';
import { COUNTER_WORDS, CounterWord, VARIABLES_WORDS } from './counters';

/** The shared memory takes at most one part in this many of the memory that a target's limits leave. */
const SHARE = 16;
const CAP_IPC_LOCK = 14n;
/** `Recorder` in native/agent/recorder.h. */
const [RECORDER_HEAD_BYTES, STAMP_BYTES] = [128, 8];
const CACHE_LINE = 64;
const WRITER_BYTES = 16;
export const SharedAt = { head: CACHE_LINE, tail: 2 * CACHE_LINE, writers: 3 * CACHE_LINE } as const;

const [FEWEST_WRITERS, MOST_WRITERS] = [1 << 10, 1 << 16];
const [SMALLEST_RING, RING_FOR_FAULTS, LARGEST_RING] = [16 << 10, 1 << 20, 32 << 20];
/** An entry that starts near the ring's end runs on into this. */
const SPARE_BYTES = 17 << 12;
/** A thread that gets no counters of its own has its handlers interpreted. */
const [COUNTER_BYTES, FEWEST_COUNTING_THREADS] = [1 << 20, 256];

/** src/run/installed/state/ledger.ts stores this as JSON, so the keys must stay. */
export interface UnitLayout {
  readonly placeCount: number;
  readonly variablesAt: number;
  /** The places' counters. */
  readonly talliesAt: number;
  readonly recorderAt: number;
  readonly recorderSlots: number;
  readonly recorderSlotBytes: number;
  /** The unit's offset in a thread's private counters, which hold those of its places and then its `ownWords`. */
  readonly ownCountsAt: number;
  readonly ownWords: readonly number[];
}

/** `ThreadCounters` in native/agent/layout.h. Each of the first `count` writers has `bytes` of its own. */
export interface CounterTable {
  readonly at: number;
  readonly bytes: number;
  readonly count: number;
}

/** `SharedMemory::writer` in native/agent/ring.h. */
export function writerAt(number: number): number {
  return SharedAt.writers + WRITER_BYTES * ((number & ~1023) | ((number & 255) << 2) | ((number >> 8) & 3));
}

function powerOfTwoWithin(room: number, least: number, most: number): number {
  return 2 ** Math.floor(Math.log2(Math.max(least, Math.min(room, most))));
}

interface UnitCounts {
  readonly variables: BigUint64Array;
  /** A `vm::Counters` for each place. */
  readonly placeCounters: BigUint64Array;
}

/** Copies a unit's counts, and adds the private counters of the first `writers` threads. Hits may go on meanwhile. */
export function readCounts(memory: ArrayBuffer, unit: UnitLayout, table: CounterTable, writers: number): UnitCounts {
  const { variablesAt, talliesAt, ownCountsAt, ownWords, placeCount } = unit;
  const variables = new BigUint64Array(memory, variablesAt, VARIABLES_WORDS).slice();
  const placeCounters = new BigUint64Array(memory, talliesAt, placeCount * COUNTER_WORDS).slice();
  const placeWords = PLACE_COUNTERS * placeCount;
  for (let writer = 0; writer < Math.min(writers, table.count); writer++) {
    const own = new BigUint64Array(memory, table.at + writer * table.bytes + ownCountsAt, placeWords + ownWords.length);
    for (let index = 0; index < placeWords; index++) {
      const place = Math.floor(index / PLACE_COUNTERS);
      placeCounters[place * COUNTER_WORDS + CounterWord.exits + (index % PLACE_COUNTERS)] += own[index];
    }
    ownWords.forEach((word, index) => (variables[word] += own[placeWords + index]));
  }
  return { variables, placeCounters };
}

/** The place of each record in the unit's flight recorder. A target may have written any number there. */
export function heldPlaces(
  memory: ArrayBuffer,
  { recorderAt, recorderSlots, recorderSlotBytes }: UnitLayout,
): number[] {
  const view = new DataView(memory, recorderAt + RECORDER_HEAD_BYTES);
  const places = [];
  for (let at = 0; at < recorderSlots * recorderSlotBytes; at += recorderSlotBytes) {
    const isLog = view.getUint8(at + STAMP_BYTES + Header.kind) !== RecordKind.StackTrace;
    if (view.getBigUint64(at, true) !== 0n && isLog) places.push(view.getUint32(at + STAMP_BYTES + Header.place, true));
  }
  return places;
}

function memoryLeftTo(pid: number): number {
  const [mapped, locked] = ['VmSize', 'VmLck'].map((field) => parseInt(statusField(pid, field) ?? '0') * 1024);
  const mayLockAny = (BigInt(`0x${statusField(pid, 'CapEff') ?? 0}`) >> CAP_IPC_LOCK) & 1n;
  // After mlockall, what we map may be locked too.
  const lockable = locked > mapped / 2 && !mayLockAny ? limitOf(pid, 'locked memory') - locked : Infinity;
  return Math.min(limitOf(pid, 'address space') - mapped, lockable);
}

/** The shared memory's limit in bytes. A command inherits our limits; the tracer handles limits that come later. */
export function roomIn(target: ScopedTarget): number {
  return ('pid' in target ? memoryLeftTo(target.pid) : limitOf(process.pid, 'address space')) / SHARE;
}

export class SharedMemory {
  readonly fd: number;
  readonly memory: ArrayBuffer;
  readonly units: readonly UnitLayout[];
  readonly counters: CounterTable;
  readonly ringAt: number;
  readonly ringSize: number;
  /** How many threads can have jumps at one time. */
  readonly writerCount: number;

  /** The size stays within `targetRoom` bytes if the plans allow. Unless `fillsRing`, only faults make records. */
  constructor(
    private readonly plans: readonly Plan[],
    readonly fillsRing = true,
    targetRoom = Infinity,
    name?: string,
  ) {
    const room = Math.min(targetRoom, limitOf(process.pid, 'file size'));
    this.writerCount = powerOfTwoWithin(room / 8 / WRITER_BYTES, FEWEST_WRITERS, MOST_WRITERS);
    let size = SharedAt.writers + this.writerCount * WRITER_BYTES;
    const reserve = (bytes: number): number => {
      const at = size;
      size += Math.ceil(bytes / CACHE_LINE) * CACHE_LINE;
      return at;
    };
    let ownBytes = 0;
    this.units = plans.map((plan) => {
      const { places } = plan;
      const { ring, logMax, exLogMax } = plan.settings;
      const ownCountsAt = ownBytes;
      const words = ownWords(plan);
      ownBytes += 8 * (PLACE_COUNTERS * places.length + words.length);
      const recorderSlotBytes = STAMP_BYTES + HEADER_SIZE + Math.ceil(Math.max(logMax, exLogMax) / 8) * 8;
      return {
        placeCount: places.length,
        variablesAt: reserve(VARIABLES_WORDS * 8),
        talliesAt: reserve(places.length * COUNTER_WORDS * 8),
        recorderAt: reserve(RECORDER_HEAD_BYTES + ring * recorderSlotBytes),
        recorderSlots: ring,
        recorderSlotBytes,
        ownCountsAt,
        ownWords: words,
      };
    });
    // Processors fetch cache lines in pairs.
    const bytes = (Math.floor(ownBytes / (2 * CACHE_LINE)) + 1) * 2 * CACHE_LINE;
    const wanted = Math.max(Math.floor(COUNTER_BYTES / bytes), FEWEST_COUNTING_THREADS);
    const count = Math.min(wanted, Math.ceil(Math.max(room, 1) / 8 / bytes));
    this.counters = { at: reserve(count * bytes), bytes, count };
    // The ring starts on a page boundary, so that the tracer can unmap it alone in a target that is short of memory.
    this.ringAt = size = Math.ceil(size / PAGE_SIZE) * PAGE_SIZE;
    this.ringSize = powerOfTwoWithin(
      room - size - SPARE_BYTES,
      SMALLEST_RING,
      fillsRing ? LARGEST_RING : RING_FOR_FAULTS,
    );
    reserve(this.ringSize + SPARE_BYTES);
    this.fd = createMemoryFile(size, { fixed: true, name });
    this.memory = mapShared(this.fd, 0, size, Protection.ReadWrite);
  }

  /** Allocates the ring's pages now. Otherwise the first hits would pay for that, and so would the target's cgroup. */
  async fillRing(): Promise<void> {
    const zeros = Buffer.alloc(SPARE_BYTES);
    await promisify(fs.writev)(
      this.fd,
      Array<Buffer>(Math.floor(this.ringSize / SPARE_BYTES) + 1).fill(zeros),
      this.ringAt,
    );
  }

  counterLayoutOf(unit: number): CounterLayout {
    const { variablesAt, ownCountsAt, ownWords: words } = this.units[unit];
    const first = ownCountsAt + 8 * PLACE_COUNTERS * this.plans[unit].places.length;
    const offsets = new Map(words.map((word, index) => [word, first + 8 * index]));
    return { variablesAt, ownCounterAt: (word) => offsets.get(word) };
  }

  /** Moves the threads' private counts into the common counters and variables. No hit may be running. */
  gatherCounters(writers: number): void {
    for (const [unit, layout] of this.units.entries()) {
      const { placeCounters, variables } = readCounts(this.memory, layout, this.counters, writers);
      this.countersOf(unit).set(placeCounters);
      this.variablesOf(unit).set(variables);
    }
    new Uint8Array(this.memory, this.counters.at, Math.min(writers, this.counters.count) * this.counters.bytes).fill(0);
  }

  variablesOf(unit: number): BigUint64Array {
    return new BigUint64Array(this.memory, this.units[unit].variablesAt, VARIABLES_WORDS);
  }

  countersOf(unit: number): BigUint64Array {
    return new BigUint64Array(this.memory, this.units[unit].talliesAt, this.plans[unit].places.length * COUNTER_WORDS);
  }

  close(): void {
    unmap(this.memory);
    fs.closeSync(this.fd);
  }
}
