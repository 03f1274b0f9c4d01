import { causeOf, errorCode } from '../../support/base/errors';
import { LentRecords, Records } from '../record/lent';
import { LogRecord } from '../record/record';
import { Backlog, Chunk, Entry, forEachRun } from './backlog';
import { Bytes } from './bytes';
import { Channel, Encoding, Route } from './channel';
import { KnownReceivers } from './channels/receivers';
import { NO_LAYOUT, appendAll } from './layout';
import { Report, Settle, Sink } from './sink';

const QUEUE_BYTES = 64 << 20;
const BUSY_BYTES = 1 << 20;
/** A disk that takes longer must not hold up the other sinks of a ring. */
const BUSY_PATIENCE_MS = 200;
const MOST_IN_BATCH = 1 << 14;
const PATIENCE_MS = 5000;
/** The longest that one turn of the event loop is spent sending. */
const SLICE_MS = 20;
const LONGEST_RETRY_MS = 50;
/** A cause of loss is reported again only after it has been gone this long. */
const QUIET_MS = 600_000;

/** The sink of every target: it queues records, and feeds them to a channel as fast as that takes them. */
export class QueuedSink implements Sink {
  private readonly channel: Channel;
  private readonly encoding: Encoding;
  private readonly backlog: Backlog;
  /** The backlog's first entries, encoded; `ends` has the offset at which each ends. */
  private batch = new Bytes();
  private readonly ends = new Uint32Array(MOST_IN_BATCH);
  private entries = 0;
  private settledEntries = 0;
  private sentBytes = 0;
  private leftBytes = 0;
  /** A send that has not finished, on a channel that sends in the background. */
  private sending?: Promise<number>;
  private timer?: NodeJS.Timeout;
  /** How long we have tried without progress. Time for which this process was busy or stopped is left out. */
  private stuckMs = 0;
  private triedAt = 0;
  /** The last attempt failed. One failure is forgiven, since a receiver that has restarted needs a new connection. */
  private failed = false;
  /** The far end holds part of a record. */
  private midRecord = false;
  private closed = false;
  private flushes: { until: number; resolve: () => void }[] = [];
  private readonly knownReceivers = new KnownReceivers(() => this.channel.receivers());
  private readonly lastLoss = new Map<string, number>();

  constructor(
    route: Route,
    private readonly settle: Settle,
    private readonly report: Report,
  ) {
    ({ channel: this.channel, encoding: this.encoding } = route);
    this.backlog = new Backlog(route.encoding.layoutOf);
  }

  write(records: Records): void {
    if (records instanceof LentRecords && !this.encoding.refusal) this.takeAll(records);
    else for (const record of records) this.take(record);
    this.pump();
  }

  get isBusy(): boolean {
    return this.sending !== undefined && this.backlog.memory > BUSY_BYTES && this.stuckMs < BUSY_PATIENCE_MS;
  }

  writeLine(text: string): void {
    const line = text.replace(/\n$/, '');
    if (this.encoding.appendLine && !this.closed) this.backlog.push(line);
    else this.report(line);
    this.pump();
  }

  flush(): Promise<void> {
    return new Promise((resolve) => {
      this.flushes.push({ until: this.backlog.removed + this.backlog.size, resolve });
      this.pump();
    });
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.flush();
    clearTimeout(this.timer);
    this.channel.close();
    this.channel.cap?.reportTotal();
  }

  receivers(): number[] {
    return this.knownReceivers.get();
  }

  private get refusal(): string | undefined {
    if (this.closed) return 'it is closed';
    const isFull = this.backlog.memory >= (this.channel.queueBytes ?? QUEUE_BYTES);
    return isFull ? 'it takes them more slowly than they come' : undefined;
  }

  private take(record: LogRecord): void {
    const refusal = this.refusal ?? this.encoding.refusal?.(record);
    if (refusal === undefined) return this.backlog.push(record);
    this.reportLoss(refusal);
    this.settle(record, false, 1);
  }

  private takeAll(records: LentRecords): void {
    const { refusal } = this;
    if (refusal === undefined) return this.backlog.pushAll(records);
    forEachRun(records, (record, count) => this.settle(record, false, count));
    if (records.length > 0) this.reportLoss(refusal);
  }

  private pump(): void {
    const deadline = performance.now() + SLICE_MS;
    let moving = true;
    while (moving && this.backlog.size > 0 && performance.now() < deadline) moving = this.advance();
    const now = performance.now();
    const { stuckMs } = this;
    if (!moving) this.stuckMs += Math.min(now - this.triedAt, 2 * LONGEST_RETRY_MS);
    this.triedAt = now;
    const patienceMs = this.channel.patienceMs ?? PATIENCE_MS;
    if (this.flushes.length > 0 && this.backlog.size > 0 && stuckMs >= patienceMs) {
      this.dropBatch();
      this.lose(this.backlog.size, `it has taken nothing for ${patienceMs / 1000} seconds`);
    }
    while (this.flushes.length > 0 && this.flushes[0].until <= this.backlog.removed) this.flushes.shift()?.resolve();
    clearTimeout(this.timer);
    // Retry on a timer, since watching a descriptor would change flags that the probed command may share.
    if (this.backlog.size > 0) this.timer = setTimeout(() => this.pump(), Math.min(stuckMs / 2, LONGEST_RETRY_MS));
  }

  /** Does one step, and says whether another is worth trying at once. */
  private advance(): boolean {
    if (this.sending) return false;
    try {
      if (this.entries === 0) this.encodeBatch();
      const taken =
        this.sentBytes < this.batch.length ? this.channel.send(this.batch.view(this.sentBytes), this.report) : 0;
      if (typeof taken === 'number') return this.account(taken);
      void this.awaitSend(taken);
      return false;
    } catch (error) {
      this.fail(error);
      return true;
    }
  }

  private async awaitSend(sending: Promise<number>): Promise<void> {
    this.sending = sending;
    const { batch } = this;
    try {
      const taken = await sending;
      if (batch === this.batch) this.account(taken);
    } catch (error) {
      if (batch === this.batch) this.fail(error);
    }
    this.sending = undefined;
    this.pump();
  }

  private encodeBatch(): void {
    const { batch, backlog, channel, encoding, ends } = this;
    channel.open();
    if (this.midRecord) encoding.appendLine?.(batch, '');
    backlog.chunks.every((chunk) => this.encodeChunk(chunk));
    encoding.seal?.(batch);
    ends[this.entries - 1] = batch.length;
  }

  /** Adds the chunk's entries to the batch, and says whether it has room for more. */
  private encodeChunk(chunk: Chunk): boolean {
    const { batch, encoding, ends } = this;
    const { batchBytes } = this.channel;
    for (let index = chunk.first; index < chunk.count; index++) {
      if (chunk.layouts[index] !== NO_LAYOUT) {
        const count = appendAll(batch, chunk.from(index), batchBytes, ends.subarray(this.entries));
        this.entries += count;
        index += count;
        if (index === chunk.count) break;
      }
      if (this.entries === MOST_IN_BATCH || (this.entries > 0 && batch.length >= batchBytes)) return false;
      const [entry, start] = [chunk.at(index), batch.length];
      if (typeof entry === 'string') encoding.appendLine?.(batch, entry);
      else encoding.append(batch, entry);
      // An encoding that seals its batches has state, so what it appended must stay.
      if (batch.length > batchBytes && this.entries > 0 && !encoding.seal) {
        batch.length = start;
        return false;
      }
      ends[this.entries++] = batch.length;
    }
    return true;
  }

  /** Settles the entries that have left, and says whether anything moved. */
  private account(taken: number): boolean {
    this.sentBytes += taken;
    const left = this.sentBytes - (this.channel.unsent?.() ?? 0);
    if (left <= this.leftBytes) return false;
    this.leftBytes = left;
    this.stuckMs = 0;
    this.midRecord = false;
    let settled = left === this.batch.length ? this.entries : this.settledEntries;
    while (settled < this.entries && this.ends[settled] <= left) settled++;
    if (settled > this.settledEntries) {
      if (this.failed) this.knownReceivers.forget();
      this.failed = false;
      this.backlog.remove(settled - this.settledEntries, this.settleSent);
      this.settledEntries = settled;
    }
    if (settled === this.entries) this.dropBatch();
    return true;
  }

  private readonly settleSent = (entry: Entry, count: number): void => {
    if (typeof entry === 'string') return;
    this.channel.cap?.count(count);
    this.settle(entry, true, count);
  };

  /** Forgets the batch. Its unsettled entries stay in the backlog. */
  private dropBatch(): void {
    const partial = this.sentBytes - (this.settledEntries > 0 ? this.ends[this.settledEntries - 1] : 0);
    if (partial > 0) this.midRecord = !this.channel.retract?.(partial);
    if (this.sending && this.settledEntries < this.entries) this.batch = new Bytes();
    this.batch.length = this.entries = this.settledEntries = this.sentBytes = this.leftBytes = 0;
  }

  private fail(error: unknown): void {
    this.dropBatch();
    this.channel.close();
    this.knownReceivers.forget();
    if (this.failed) this.lose(errorCode(error) === 'EMSGSIZE' ? 1 : this.backlog.size, causeOf(error));
    this.failed = true;
    this.stuckMs = 0;
  }

  private lose(count: number, cause: string): void {
    this.reportLoss(cause);
    this.backlog.remove(count, (entry, alike) =>
      typeof entry === 'string' ? this.report(entry) : this.settle(entry, false, alike),
    );
  }

  private reportLoss(cause: string): void {
    const now = performance.now();
    const last = this.lastLoss.get(cause) ?? -Infinity;
    this.lastLoss.set(cause, now);
    if (now - last > QUIET_MS) this.report(`records for ${this.channel.name} are being dropped: ${cause}`);
  }
}
