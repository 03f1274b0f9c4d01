// Moves records from the ring to their sinks, and keeps count of what became of each.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { completeBacktraces } from '../../output/backtrace/complete';
import { remembered } from '../../support/base/collections';
import { Counter } from './ebpf/layout';
import { LentRecords } from '../../output/record/lent';
import { Batch, Header, LogRecord, Origin, RecordKind } from '../../output/record/record';
import { Settle, Sink } from '../../output/sinks/sink';
import { watchDescriptor } from '../../support/system/native';
import { LinkStore } from './link-store';
import { RingReader } from './ring';
import { StatusTable } from './status';
import { onMappingRecord } from './unwind-tables';

/** While records flow we poll, since waking us costs a handler more than its record does. */
const POLL_MS = 5;
/** The interval while a record may ask for a watchpoint, or a sink is busy. */
const SHORT_POLL_MS = 1;

/** Where the records of one load go. */
export interface Route {
  readonly status: StatusTable;
  readonly origins: readonly Origin[];
  readonly sink: Sink;
  /** The sink that `sink` passes records on to. Those of routes that share one stay in their order. */
  readonly finalSink?: Sink;
  /** Called for a record that asks for an action: `exit n`, or a kind that is not for a sink. */
  readonly act: (record: LogRecord) => void;
}

interface Sorted {
  /** These three hold offsets into the batch. */
  readonly bySink: [Sink, number[]][];
  readonly requests: number[];
  readonly mappings: number[];
  /** How many log records each place has in the batch. */
  readonly counts: Map<StatusTable, Map<number, number>>;
}

export class Drain {
  /** By load id. */
  readonly routes = new Map<number, Route>();
  /** By load id: the listeners for internal records, which reach no sink. */
  readonly listeners = new Map<number, (record: LogRecord) => void>();
  /** Gives the links whose handlers send records of the kind `Mapping` with this load id. */
  linksOf: (load: number) => LinkStore | undefined = () => undefined;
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
    this.routes.get(record.load)?.status.count(record.place, delivered ? Counter.delivered : Counter.lost, count);
  };

  get position(): bigint {
    return this.ring.consumed;
  }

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
    const timer = setTimeout(lookAgain, canWait || this.listeners.size > 0 ? SHORT_POLL_MS : POLL_MS);
    this.cancelWait = () => clearTimeout(timer);
  }

  private moveBatch(): boolean {
    const batch = this.ring.peek();
    if (batch === undefined) return false;
    const originOf = (load: number, place: number): Origin => this.routes.get(load)?.origins[place] as Origin;
    const { buffer, offsets } = completeBacktraces(batch, originOf);
    const { bySink, counts, requests, mappings } = this.sort(buffer, offsets);
    // Release the batch before writing it, so that no record is delivered twice if we are killed.
    this.take(batch, counts);
    // Note the mappings first, since a sink may need them to name addresses.
    for (const record of new LentRecords(buffer, mappings, originOf))
      onMappingRecord(record, this.linksOf(record.load));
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

  private take(batch: Batch, counts: Sorted['counts']): void {
    const before = this.position;
    for (const [status, places] of counts)
      for (const [place, count] of places) status.beginTaking(place, count, before);
    this.ring.release(batch);
    const after = this.position;
    for (const [status, places] of counts) for (const place of places.keys()) status.endTaking(place, after);
  }

  /** Sorts a batch by destination. Consecutive records of one load, place and kind are handled together, for speed. */
  private sort(buffer: Buffer, offsets: Batch['offsets']): Sorted {
    const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    const loadAt = (index: number): number => view.getUint32(offsets[index] + Header.load, true);
    const placeAt = (index: number): number => view.getUint32(offsets[index] + Header.place, true);
    const kindAndFacilityAt = (index: number): number => view.getUint16(offsets[index] + Header.kind, true);
    const bySink: Sorted['bySink'] = [];
    const lastWrites = new Map<Sink, [Sink, number[]]>();
    const requests: number[] = [];
    const mappings: number[] = [];
    const counts: Sorted['counts'] = new Map();
    for (let first = 0, end = 1; first < offsets.length; first = end++) {
      const [load, place, kindAndFacility] = [loadAt(first), placeAt(first), kindAndFacilityAt(first)];
      while (
        end < offsets.length &&
        placeAt(end) === place &&
        loadAt(end) === load &&
        kindAndFacilityAt(end) === kindAndFacility
      )
        end++;
      const route = this.routes.get(load);
      const kind = kindAndFacility & 0xff;
      const isForSink = route !== undefined && (kind === RecordKind.Log || kind === RecordKind.StackTrace);
      const unrouted = kind === RecordKind.Mapping ? mappings : requests;
      if (!isForSink || kindAndFacility > 0xff)
        for (let index = first; index < end; index++) unrouted.push(offsets[index]);
      if (!isForSink) continue;
      if (kind === RecordKind.Log) {
        const places = remembered(counts, route.status, () => new Map<number, number>());
        places.set(place, (places.get(place) ?? 0) + end - first);
      }
      const { sink, finalSink = sink } = route;
      let write = lastWrites.get(finalSink);
      if (write?.[0] !== sink) {
        write = [sink, []];
        bySink.push(write);
        lastWrites.set(finalSink, write);
      }
      for (let index = first; index < end; index++) write[1].push(offsets[index]);
    }
    return { bySink, requests, mappings, counts };
  }
}
