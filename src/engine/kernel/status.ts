import fs from 'node:fs';
import { Control, Counter, MAX_RECEIVERS, ROW_WORDS, Retirement } from './ebpf/layout';
import { createMappableArray } from './ebpf/maps';
import { PlaceReport, TOO_FAST } from '../../output/report/report';
import { Protection, createMemoryFile, mapShared, unmap } from '../../support/system/native';

const ROW_SIZE = ROW_WORDS * 8;
const TAKEN_BITS = 48;
const HOST_COUNTERS = ['exits', 'aborts', 'overruns', 'missed', 'faults', 'taken'] as const;

export function createStatusMap(places: number): number {
  return createMappableArray('dprobes_status', ROW_SIZE, places + 1);
}

/** Sets a word of Control, for a caller that has no StatusTable. */
export function setControl(map: number, word: keyof typeof Control, value: boolean): void {
  const memory = mapShared(map, 0, ROW_SIZE, Protection.ReadWrite);
  new BigUint64Array(memory)[Control[word]] = BigInt(value);
  unmap(memory);
}

/** A table in plain memory, for a unit that has no eBPF programs. */
export function statusInMemory(places: number): StatusTable {
  const fd = createMemoryFile((places + 1) * ROW_SIZE);
  const table = new StatusTable(fd, places);
  fs.closeSync(fd);
  return table;
}

/** The status map, mapped into our memory: a load's on-off switch, and the counters of its places. */
export class StatusTable {
  private readonly memory: ArrayBuffer;
  private readonly words: BigUint64Array;

  constructor(
    map: number,
    private readonly places: number,
  ) {
    this.memory = mapShared(map, 0, (places + 1) * ROW_SIZE, Protection.ReadWrite);
    this.words = new BigUint64Array(this.memory);
  }

  close(): void {
    unmap(this.memory);
  }

  setEnabled(enabled: boolean): void {
    Atomics.store(this.words, Control.enabled, enabled ? 1n : 0n);
  }

  setReceivers(pids: readonly number[]): void {
    for (let slot = 0; slot < MAX_RECEIVERS; slot++) this.words[Control.receivers + slot] = BigInt(pids.at(slot) ?? 0);
  }

  /** Only the one process that drains the ring counts, so this need not be atomic. */
  count(place: number, what: typeof Counter.delivered | typeof Counter.lost, records = 1): void {
    this.words[(place + 1) * ROW_WORDS + what] += BigInt(records);
  }

  /**
   * Notes a place's records in the batch at this position of the ring. They count as taken only once the ring has
   * released the batch, so the counts stay right wherever the reader is killed.
   */
  beginTaking(place: number, records: number, position: bigint): void {
    this.words[Control.takingAt] = position + 1n;
    this.words[(place + 1) * ROW_WORDS + Counter.taken] += BigInt(records) << BigInt(TAKEN_BITS);
  }

  /** Completes `beginTaking`, or undoes it if the batch was not released. `position` is the reader's current one. */
  endTaking(place: number, position: bigint): void {
    const at = (place + 1) * ROW_WORDS + Counter.taken;
    const isReleased = this.words[Control.takingAt] !== position + 1n;
    const noted = this.words[at] >> BigInt(TAKEN_BITS);
    this.words[at] = BigInt.asUintN(TAKEN_BITS, this.words[at]) + (isReleased ? noted : 0n);
  }

  /** Adds the counts of a handler that runs in this process, and whose records never enter the ring. */
  add(place: number, counts: Readonly<Record<(typeof HOST_COUNTERS)[number], number>>): void {
    const row = this.row(place);
    for (const name of HOST_COUNTERS) row[Counter[name]] += BigInt(counts[name]);
  }

  countMiss(place: number, count = 1): void {
    Atomics.add(this.row(place), Counter.missed, BigInt(count));
  }

  /** Gives `Control.unheld`, and zeroes it. */
  takeUnheld(): number {
    return Number(Atomics.exchange(this.words, Control.unheld, 0n));
  }

  /** Counts as lost the records that an earlier reader took from the ring and died with. */
  writeOffUnsettled(position: bigint): void {
    for (let place = 0; place < this.places; place++) {
      this.endTaking(place, position);
      const row = this.row(place);
      row[Counter.lost] = row[Counter.taken] - row[Counter.delivered];
    }
  }

  /** Counts the flight recorder's remaining records as overwritten. Call it once the probes are out. */
  writeOffHeld(): void {
    for (let place = 0; place < this.places; place++) {
      const row = this.row(place);
      row[Counter.overwritten] += Atomics.exchange(row, Counter.held, 0n);
    }
  }

  /** Marks the place REMOVED. No further hit of it runs, though its link is still attached. */
  retire(place: number): void {
    Atomics.or(this.row(place), Counter.retired, BigInt(Retirement.Removed));
  }

  isRetired(place: number): boolean {
    return this.row(place)[Counter.retired] !== 0n;
  }

  report(place: number): PlaceReport {
    const row = this.row(place).slice();
    const retired = Number(row[Counter.retired]);
    const faults = Number(row[Counter.faults]);
    return {
      status: retired & Retirement.Removed ? 'REMOVED' : retired ? 'DISABLED' : 'ACTIVE',
      ...(retired & Retirement.TooFast && { cause: TOO_FAST }),
      counters: {
        hits: Number(row[Counter.exits] + row[Counter.aborts] + row[Counter.overruns]),
        records: Number(row[Counter.delivered]),
        aborts: Number(row[Counter.aborts]),
        dropped: Number(row[Counter.ringFull] + row[Counter.lost]),
        missed: Number(row[Counter.missed]),
        faults,
        overruns: Number(row[Counter.overruns]),
        overwritten: Number(row[Counter.overwritten]),
        held: Number(row[Counter.held]),
      },
      lastFault:
        faults > 0
          ? { code: row[Counter.faultCode], parm1: row[Counter.faultParm1], parm2: row[Counter.faultParm2] }
          : undefined,
    };
  }

  /** The place's row of the map, indexed by Counter. */
  row(place: number): BigUint64Array {
    return this.words.subarray((place + 1) * ROW_WORDS, (place + 2) * ROW_WORDS);
  }
}
