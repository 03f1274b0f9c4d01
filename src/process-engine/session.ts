// The memory that the command shares with the tracer: `Session` in native/tracer/session.h.
import fs from 'node:fs';
import { Plan } from '../plan/plan';
import { Protection, createMemoryFile, mapShared, unmap } from '../system/native';
import { TALLY_WORDS, Tally, VARIABLES_WORDS, readTally, readVariables } from './tally';

const Control = { ringHead: 0, ringTail: 1, commandStatus: 2, isClean: 4, offsets: 5, words: 11 } as const;

const PLACE_WORDS = 2;
/** Room for 65,536 threads. */
const ROSTER_BYTES = 12 << 16;
const RING_BYTES = 16 << 20;

const TRACER_REFUSALS = [undefined, 'mismatch', 'unwritable', 'noDebugRegister'] as const;
export type TracerRefusal = NonNullable<(typeof TRACER_REFUSALS)[number]>;

export class Session {
  readonly fd: number;
  private readonly memory: ArrayBuffer;
  private readonly control: BigInt64Array;
  private readonly variables: BigUint64Array;
  private readonly tallies: BigUint64Array;
  private readonly places: BigUint64Array;
  private readonly ring: Buffer;

  constructor(
    private readonly plan: Plan,
    image: Buffer,
  ) {
    const count = plan.places.length;
    const variablesAt = Control.words * 8;
    const talliesAt = variablesAt + VARIABLES_WORDS * 8;
    const placesAt = talliesAt + count * TALLY_WORDS * 8;
    const rosterAt = placesAt + count * PLACE_WORDS * 8;
    const ringAt = rosterAt + ROSTER_BYTES;
    const planAt = ringAt + RING_BYTES;
    this.fd = createMemoryFile(planAt + image.length);
    this.memory = mapShared(this.fd, 0, planAt + image.length, Protection.ReadWrite);
    this.control = new BigInt64Array(this.memory, 0, Control.words);
    this.variables = new BigUint64Array(this.memory, variablesAt, VARIABLES_WORDS);
    this.tallies = new BigUint64Array(this.memory, talliesAt, count * TALLY_WORDS);
    this.places = new BigUint64Array(this.memory, placesAt, count * PLACE_WORDS);
    this.ring = Buffer.from(this.memory, ringAt, RING_BYTES);
    this.control[Control.commandStatus] = -1n;
    this.control.set([variablesAt, talliesAt, placesAt, rosterAt, ringAt, planAt].map(BigInt), Control.offsets);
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

  /** The records written since the last call, one after the other, in a buffer of their own. */
  takeRecords(): Buffer {
    const head = Atomics.load(this.control, Control.ringHead);
    const tail = this.control[Control.ringTail];
    const start = Number(tail) % RING_BYTES;
    const end = start + Number(head - tail);
    const records = Buffer.concat([
      this.ring.subarray(start, end),
      this.ring.subarray(0, Math.max(0, end - RING_BYTES)),
    ]);
    Atomics.store(this.control, Control.ringTail, head);
    return records;
  }

  tally(place: number): Tally {
    return readTally(this.tallies, this.plan, place);
  }

  /** In some process, at some time. */
  wasApplied(place: number): boolean {
    return this.places[place * PLACE_WORDS] !== 0n;
  }

  refusal(place: number): TracerRefusal | undefined {
    return TRACER_REFUSALS[Number(this.places[place * PLACE_WORDS + 1])];
  }

  readVariables(): { locals: bigint[]; globals: bigint[] } {
    return readVariables(this.variables, this.plan);
  }

  close(): void {
    unmap(this.memory);
    fs.closeSync(this.fd);
  }
}
