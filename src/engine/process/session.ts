// The memory that the command shares with the tracer, and no target maps: `Session` in native/tracer/session/session.h.
import fs from 'node:fs';
import { closeJournal, emptyJournal, forgetMappedCode, openJournal } from '../../output/backtrace/mapped-code';
import { Plan } from '../../model/plan/plan';
import { Protection, createMemoryFile, mapShared, unmap } from '../../support/system/native';
import { limitOf } from '../../support/system/processes';
import { SharedMemory } from './shared-memory';

const Control = {
  ringHead: 0,
  ringTail: 1,
  commandStatus: 2,
  isClean: 4,
  usedThreadEntries: 5,
  offsets: 6,
  journalSize: 11,
  words: 12,
} as const;

const PLACE_WORDS = 6;
const THREAD_ENTRY_BYTES = 48;
const JOURNAL_BYTES = 16 << 20;
const RING_BYTES = 16 << 20;
const FEWEST_BYTES = 16 << 10;

const REFUSALS = [undefined, 'mismatch', 'unwritable', 'noDebugRegister', 'shadowStack'] as const;
export type TracerRefusal = NonNullable<(typeof REFUSALS)[number]>;

export const OBSTACLE_NAMES = [
  undefined,
  ...(['seccomp', 'processor', 'shadowStack', 'ownGs', 'noMemory', 'changed', 'interrupted', 'faulted'] as const),
  'otherUser',
] as const;
export type TracerObstacle = NonNullable<(typeof OBSTACLE_NAMES)[number]>;

/** Each field says that it held in some process, at some time. */
interface PlaceState {
  readonly wasApplied: boolean;
  readonly refusal?: TracerRefusal;
  readonly wasJumped: boolean;
  readonly obstacle?: TracerObstacle;
  /** How many of its records have been flushed from the flight recorder. */
  readonly flushed: number;
}

/** The index of each plan's first place among the places of all plans, and then the total. */
export function firstPlaces(plans: readonly Plan[]): number[] {
  let count = 0;
  return [0, ...plans.map(({ places }) => (count += places.length))];
}

export class Session {
  readonly fd: number;
  private readonly memory: ArrayBuffer;
  private readonly control: BigInt64Array;
  private readonly firstPlaces: readonly number[];
  private readonly places: BigUint64Array;
  private readonly ring: Buffer;
  private readonly journal: Buffer;
  private readonly notedCode = (): Buffer =>
    this.journal.subarray(0, Number(Atomics.load(this.control, Control.journalSize)));

  constructor(
    readonly plans: readonly Plan[],
    readonly shared: SharedMemory,
    image: Buffer,
    { isOneOfSeveral = false } = {},
  ) {
    this.firstPlaces = firstPlaces(plans);
    const placeWords = this.firstPlaces[plans.length] * PLACE_WORDS;
    // The tracer's ring must have room for a whole flight recorder, which is flushed in one step.
    const recorders = plans.map(({ settings }, unit) => settings.ring * shared.units[unit].recorderSlotBytes);
    const placesAt = Control.words * 8;
    const threadTableAt = placesAt + placeWords * 8;
    const journalAt = threadTableAt + THREAD_ENTRY_BYTES * shared.writerCount;
    const room = limitOf(process.pid, 'file size') - journalAt - image.length;
    const partOfRoom = (part: number, wanted: number): number =>
      Math.min(wanted, Math.max(FEWEST_BYTES, Math.floor((room * part) / 8) * 8));
    const journalBytes = partOfRoom(1 / 4, JOURNAL_BYTES);
    const ringBytes = partOfRoom(
      3 / 4,
      recorders.reduce((sum, bytes) => sum + bytes, RING_BYTES),
    );
    const ringAt = journalAt + journalBytes;
    const planAt = ringAt + ringBytes;
    this.fd = createMemoryFile(planAt + image.length);
    this.memory = mapShared(this.fd, 0, planAt + image.length, Protection.ReadWrite);
    this.control = new BigInt64Array(this.memory, 0, Control.words);
    this.places = new BigUint64Array(this.memory, placesAt, placeWords);
    this.ring = Buffer.from(this.memory, ringAt, ringBytes);
    this.journal = Buffer.from(this.memory, journalAt, journalBytes);
    if (!isOneOfSeveral) forgetMappedCode();
    openJournal(this.notedCode);
    this.control[Control.commandStatus] = -1n;
    this.control.set([placesAt, threadTableAt, ringAt, planAt, journalAt].map(BigInt), Control.offsets);
    new Uint8Array(this.memory, planAt).set(image);
  }

  /** Nothing of ours is left in any process. */
  get isClean(): boolean {
    return this.control[Control.isClean] !== 0n;
  }

  get commandStatus(): number | undefined {
    const status = Number(this.control[Control.commandStatus]);
    return status < 0 ? undefined : status;
  }

  get usedThreadEntries(): number {
    return Number(Atomics.load(this.control, Control.usedThreadEntries));
  }

  get recordedBytes(): number {
    return Number(Atomics.load(this.control, Control.ringHead));
  }

  get takenBytes(): number {
    return Number(this.control[Control.ringTail]);
  }

  /** The tracer's records since the last call, one after the other, in a buffer of their own. */
  takeRecords(): Buffer {
    const { recordedBytes, takenBytes } = this;
    const size = this.ring.length;
    const start = takenBytes % size;
    const end = start + recordedBytes - takenBytes;
    const records = Buffer.concat([this.ring.subarray(start, end), this.ring.subarray(0, Math.max(0, end - size))]);
    Atomics.store(this.control, Control.ringTail, BigInt(recordedBytes));
    return records;
  }

  stateOf(unit: number, place: number): PlaceState {
    const at = (this.firstPlaces[unit] + place) * PLACE_WORDS;
    const [applied, refusal, jumped, obstacle, flushed] = Array.from(
      this.places.subarray(at, at + PLACE_WORDS),
      Number,
    );
    return {
      wasApplied: applied !== 0,
      refusal: REFUSALS[refusal],
      wasJumped: jumped !== 0,
      obstacle: OBSTACLE_NAMES[obstacle],
      flushed,
    };
  }

  /** An inserted program's tracer runs indefinitely, and would otherwise fill its journal of mapped code. */
  emptyJournal(): void {
    emptyJournal(this.notedCode, (bytes) => {
      const size = BigInt(bytes);
      return Atomics.compareExchange(this.control, Control.journalSize, size, 0n) === size;
    });
  }

  close(): void {
    closeJournal(this.notedCode);
    unmap(this.memory);
    fs.closeSync(this.fd);
  }
}
