// Moves records from the ring to their sinks, and keeps count of what became of each.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { completeBacktraces } from '../backtrace/complete';
import { append } from '../base/collections';
import { Tally } from '../ebpf/layout';
import { Batch, Header, LogRecord, Origin, RecordKind } from '../record/record';
import { Settle, Sink } from '../sinks/sink';
import { watchDescriptor } from '../system/native';
import { RingReader } from './ring';
import { StatusTable } from './status';

/** A handler that finds the ring empty wakes us, which costs it more than its record. So we look less often. */
const REST_MS = 5;

/** Where the records of one load go. */
export interface Route {
  readonly status: StatusTable;
  readonly origins: readonly Origin[];
  readonly sink: Sink;
  /** A record that asks for something to be done: `exit n`, or a kind that is not for a sink. */
  act(record: LogRecord): void;
}

export class Drain {
  /** By load id. */
  readonly routes = new Map<number, Route>();
  /** By load id: who is told of records that are our own business, and reach no sink. */
  readonly listeners = new Map<number, (pid: number, minor: number) => void>();
  private readonly ring: RingReader;
  private cancelWait: () => void;

  /** `observe` sees every batch that a sink was given. */
  constructor(
    private readonly ringFd: number,
    private readonly observe?: (records: readonly LogRecord[]) => void,
  ) {
    this.ring = new RingReader(ringFd);
    this.cancelWait = this.awaitRecords();
  }

  readonly settle: Settle = (record, delivered) => {
    if (record.kind !== RecordKind.Log) return;
    this.routes.get(record.load)?.status.count(record.place, delivered ? Tally.delivered : Tally.lost);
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
    const moved = this.moveBatch();
    if (moved && this.ring.consumed < this.ring.produced) {
      const turn = setImmediate(() => this.work());
      this.cancelWait = () => clearImmediate(turn);
    } else {
      const rest = setTimeout(() => (this.cancelWait = this.awaitRecords()), REST_MS);
      this.cancelWait = () => clearTimeout(rest);
    }
  }

  private moveBatch(): boolean {
    const batch = this.ring.peek();
    if (batch === undefined) return false;
    const { bySink, requests } = this.sort(completeBacktraces(batch));
    // Counted as taken, then released, then written: whenever we are killed, no record is delivered twice.
    this.ring.release(batch);
    for (const [sink, records] of bySink) {
      sink.write(records);
      this.observe?.(records);
    }
    for (const record of requests) this.routes.get(record.load)?.act(record);
    return true;
  }

  private sort({ buffer, offsets }: Batch): { bySink: Map<Sink, LogRecord[]>; requests: LogRecord[] } {
    const bySink = new Map<Sink, LogRecord[]>();
    const requests: LogRecord[] = [];
    for (const offset of offsets) {
      const load = buffer.readUInt32LE(offset + Header.load);
      const route = this.routes.get(load);
      if (route === undefined) {
        this.listeners.get(load)?.(
          buffer.readUInt32LE(offset + Header.pid),
          buffer.readUInt16LE(offset + Header.minor),
        );
        continue;
      }
      const place = buffer.readUInt32LE(offset + Header.place);
      const record = new LogRecord(route.origins[place], buffer, offset);
      const { kind } = record;
      const isForSink = kind === RecordKind.Log || kind === RecordKind.StackTrace;
      if (!isForSink || (kind === RecordKind.Log && record.facility !== 0)) requests.push(record);
      if (!isForSink) continue;
      if (kind === RecordKind.Log) route.status.count(place, Tally.taken);
      append(bySink, route.sink, record);
    }
    return { bySink, requests };
  }
}
