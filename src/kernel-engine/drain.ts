// Moves records from the ring to their sinks, and keeps count of what became of each.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { completeBacktraces } from '../backtrace/complete';
import { remembered } from '../base/collections';
import { Tally } from '../ebpf/layout';
import { LentRecords } from '../record/lent';
import { Batch, Header, LogRecord, Origin, RecordKind } from '../record/record';
import { Settle, Sink } from '../sinks/sink';
import { watchDescriptor } from '../system/native';
import { RingReader } from './ring';
import { StatusTable } from './status';

/** A handler that finds the ring empty wakes us, which costs it more than its record. So we look less often. */
const REST_MS = 5;
/** While a record may ask for a watchpoint. */
const SHORT_REST_MS = 1;

/** Where the records of one load go. */
export interface Route {
  readonly status: StatusTable;
  readonly origins: readonly Origin[];
  readonly sink: Sink;
  /** A record that asks for something to be done: `exit n`, or a kind that is not for a sink. */
  readonly act: (record: LogRecord) => void;
}

export class Drain {
  /** By load id. */
  readonly routes = new Map<number, Route>();
  /** By load id: who is told of records that are our own business, and reach no sink. */
  readonly listeners = new Map<number, (record: LogRecord) => void>();
  private readonly ring: RingReader;
  private lastSink?: Sink;
  private cancelWait: () => void;

  /** `observe` sees every batch that a sink was given. */
  constructor(
    private readonly ringFd: number,
    private readonly observe?: (records: LentRecords) => void,
  ) {
    this.ring = new RingReader(ringFd);
    this.cancelWait = this.awaitRecords();
  }

  readonly settle: Settle = (record, delivered, count) => {
    if (record.kind !== RecordKind.Log) return;
    this.routes.get(record.load)?.status.count(record.place, delivered ? Tally.delivered : Tally.lost, count);
  };

  /** Hands every record made so far to its sink. */
  async catchUp(): Promise<void> {
    for (const goal = this.ring.produced; this.ring.consumed < goal; await nextTurn()) this.moveBatch();
  }

  close(): void {
    this.cancelWait();
    this.ring.close();
  }

  private awaitRecords(): () => void {
    return watchDescriptor(this.ringFd, 'readable', () => {
      this.cancelWait();
      this.work();
    });
  }

  private work(): void {
    const canWait = this.lastSink?.isBusy === true && this.ring.hasRoom;
    if (!canWait && this.moveBatch() && this.ring.isBehind) {
      const turn = setImmediate(() => this.work());
      this.cancelWait = () => clearImmediate(turn);
      return;
    }
    const lookAgain = (): void => {
      if (this.ring.consumed < this.ring.produced) this.work();
      else this.cancelWait = this.awaitRecords();
    };
    const rest = setTimeout(lookAgain, canWait || this.listeners.size > 0 ? SHORT_REST_MS : REST_MS);
    this.cancelWait = () => clearTimeout(rest);
  }

  private moveBatch(): boolean {
    const batch = this.ring.peek();
    if (batch === undefined) return false;
    const originOf = (load: number, place: number): Origin => this.routes.get(load)?.origins[place] as Origin;
    const { buffer, offsets } = completeBacktraces(batch, originOf);
    const { bySink, requests } = this.sort(buffer, offsets);
    // Counted as taken, then released, then written: whenever we are killed, no record is delivered twice.
    this.ring.release(batch);
    for (const [sink, taken] of bySink) {
      const records = new LentRecords(buffer, taken, originOf);
      sink.write(records);
      this.lastSink = sink;
      this.observe?.(records);
    }
    for (const record of new LentRecords(buffer, requests, originOf)) {
      (this.routes.get(record.load)?.act ?? this.listeners.get(record.load))?.(record);
    }
    return true;
  }

  /** Takes a run of records that differ in nothing that matters here at one go, since most runs are long. */
  private sort(buffer: Buffer, offsets: Batch['offsets']): { bySink: Map<Sink, number[]>; requests: number[] } {
    const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    const loadAt = (index: number): number => view.getUint32(offsets[index] + Header.load, true);
    const placeAt = (index: number): number => view.getUint32(offsets[index] + Header.place, true);
    const kindAndFacilityAt = (index: number): number => view.getUint16(offsets[index] + Header.kind, true);
    const bySink = new Map<Sink, number[]>();
    const requests: number[] = [];
    for (let first = 0, end = 1; first < offsets.length; first = end++) {
      const [load, place, both] = [loadAt(first), placeAt(first), kindAndFacilityAt(first)];
      while (end < offsets.length && placeAt(end) === place && loadAt(end) === load && kindAndFacilityAt(end) === both)
        end++;
      const route = this.routes.get(load);
      const kind = both & 0xff;
      const isForSink = route !== undefined && (kind === RecordKind.Log || kind === RecordKind.StackTrace);
      if (!isForSink || both > 0xff) for (let index = first; index < end; index++) requests.push(offsets[index]);
      if (!isForSink) continue;
      if (kind === RecordKind.Log) route.status.count(place, Tally.taken, end - first);
      const taken = remembered(bySink, route.sink, () => []);
      for (let index = first; index < end; index++) taken.push(offsets[index]);
    }
    return { bySink, requests };
  }
}
