// Runs the handlers of a host unit in this process, through native/host.
import { DataArea } from '../../engine/data-area';
import { StatusTable } from '../../engine/kernel/status';
import { Plan } from '../../model/plan/plan';
import { SymbolPart, answerBytes, symbolQueriesOf } from '../../model/plan/symbols';
import { namedKernel } from '../../output/backtrace/kernel-symbols';
import { answerQuery } from '../../output/backtrace/script-symbols';
import { COUNTER_WORDS, readCounters } from '../../engine/process/counters';
import { programImage } from '../../engine/process/program-image';
import { HEADER_SIZE, Header, LogRecord, Origin } from '../../output/record/record';
import { loadAddon } from '../../support/system/native';
import { serveOwnProcess } from './own-process';

interface HostAddon {
  run(
    image: Buffer,
    area: Buffer,
    description: BigUint64Array,
    placeCounters: BigUint64Array,
    site: number,
    lookUp: typeof lookUpSymbol,
  ): Buffer;
}

const lookUpSymbol = (address: bigint, query: number): Buffer => answerBytes(answerQuery(address, query));

let addon: HostAddon | undefined;

export interface HostUnit {
  readonly plan: Plan;
  readonly area: DataArea;
  readonly status: StatusTable;
  /** Goes into the header of each record. */
  readonly loadId: number;
  readonly origins: readonly Origin[];
}

export class Interpreter {
  private readonly image: Buffer;
  private readonly placeCounters: BigUint64Array;

  constructor(private readonly unit: HostUnit) {
    this.image = programImage(unit.plan);
    this.placeCounters = new BigUint64Array(unit.plan.places.length * COUNTER_WORDS);
    // A handler may hold the lock while it looks a name up, so read the kernel's symbols before any probe can wait.
    if (symbolQueriesOf(unit.plan).has(SymbolPart.Name)) namedKernel();
  }

  countMissed(place: number, missed: number): void {
    this.unit.status.add(place, { exits: 0, aborts: 0, overruns: 0, faults: 0, taken: 0, missed });
  }

  /** Counts the hit, and gives its records. */
  run(place: number): LogRecord[] {
    const { plan, area, status, loadId, origins } = this.unit;
    serveOwnProcess();
    addon ??= loadAddon('host') as HostAddon;
    const buffer = addon.run(this.image, area.whole, area.description, this.placeCounters, place, lookUpSymbol);
    const records: LogRecord[] = [];
    for (let offset = 0; offset < buffer.length; offset += HEADER_SIZE + buffer.readUInt16LE(offset + Header.length)) {
      buffer.writeUInt32LE(loadId, offset + Header.load);
      records.push(new LogRecord(origins[place], buffer, offset));
    }
    status.add(place, { ...readCounters(this.placeCounters, plan, place), taken: records.length });
    this.placeCounters.fill(0n, place * COUNTER_WORDS, (place + 1) * COUNTER_WORDS);
    return records;
  }
}
