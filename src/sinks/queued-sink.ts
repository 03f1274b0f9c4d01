import { causeOf, errorCode } from '../base/errors';
import { Records } from '../record/lent';
import { Backlog } from './backlog';
import { Bytes } from './bytes';
import { Channel, Encoding, Route } from './channel';
import { Settle, Sink } from './sink';

const QUEUE_BYTES = 64 << 20;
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
  private readonly backlog = new Backlog();
  /** The backlog's first entries, encoded; `ends` has the offset at which each ends. */
  private batch = new Bytes();
  private ends: number[] = [];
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
  private readonly lastLoss = new Map<string, number>();

  constructor(
    route: Route,
    private readonly settle: Settle,
    private readonly report: (message: string) => void,
  ) {
    ({ channel: this.channel, encoding: this.encoding } = route);
  }

  write(records: Records): void {
    const limit = this.channel.queueBytes ?? QUEUE_BYTES;
    let cause: string | undefined;
    for (const record of records) {
      let refusal: string | undefined;
      if (this.closed) refusal = 'it is closed';
      else if (this.backlog.memory >= limit) refusal = 'it takes them more slowly than they come';
      else refusal = this.encoding.refusal?.(record);
      if (refusal === undefined) this.backlog.push(record);
      else this.settle(record, false, 1);
      cause ??= refusal;
    }
    if (cause !== undefined) this.reportLoss(cause);
    this.pump();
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
  }

  receivers(): number[] {
    return this.channel.receivers();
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
    // Retried by the clock, since watching a descriptor would change flags that the probed command may share.
    if (this.backlog.size > 0) this.timer = setTimeout(() => this.pump(), Math.min(stuckMs / 2, LONGEST_RETRY_MS));
  }

  /** Does one step, and says whether another is worth trying at once. */
  private advance(): boolean {
    if (this.sending) return false;
    try {
      if (this.ends.length === 0) this.encodeBatch();
      const taken = this.sentBytes < this.batch.length ? this.channel.send(this.batch.view(this.sentBytes)) : 0;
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
    while (ends.length < backlog.size && (ends.length === 0 || batch.length < channel.batchBytes)) {
      const entry = backlog.at(ends.length);
      const start = batch.length;
      if (typeof entry === 'string') encoding.appendLine?.(batch, entry);
      else encoding.append(batch, entry);
      // An encoding that seals its batches has state, so what it appended must stay.
      if (batch.length > channel.batchBytes && ends.length > 0 && !encoding.seal) {
        batch.length = start;
        break;
      }
      ends.push(batch.length);
    }
    encoding.seal?.(batch);
    ends[ends.length - 1] = batch.length;
  }

  /** Settles the entries that have left, and says whether anything moved. */
  private account(taken: number): boolean {
    this.sentBytes += taken;
    const left = this.sentBytes - (this.channel.unsent?.() ?? 0);
    if (left <= this.leftBytes) return false;
    this.leftBytes = left;
    this.stuckMs = 0;
    this.midRecord = false;
    while (this.settledEntries < this.ends.length && this.ends[this.settledEntries] <= left) {
      this.settledEntries++;
      this.failed = false;
      const entry = this.backlog.shift();
      if (typeof entry !== 'string') this.settle(entry, true, 1);
    }
    if (this.settledEntries === this.ends.length) this.dropBatch();
    return true;
  }

  /** Forgets the batch. Its unsettled entries stay in the backlog. */
  private dropBatch(): void {
    const partial = this.sentBytes - (this.settledEntries > 0 ? this.ends[this.settledEntries - 1] : 0);
    if (partial > 0) this.midRecord = !this.channel.retract?.(partial);
    if (this.sending && this.settledEntries < this.ends.length) this.batch = new Bytes();
    this.ends = [];
    this.batch.length = this.settledEntries = this.sentBytes = this.leftBytes = 0;
  }

  private fail(error: unknown): void {
    this.dropBatch();
    this.channel.close();
    if (this.failed) this.lose(errorCode(error) === 'EMSGSIZE' ? 1 : this.backlog.size, causeOf(error));
    this.failed = true;
    this.stuckMs = 0;
  }

  private lose(count: number, cause: string): void {
    this.reportLoss(cause);
    for (let i = 0; i < count; i++) {
      const entry = this.backlog.shift();
      if (typeof entry === 'string') this.report(entry);
      else this.settle(entry, false, 1);
    }
  }

  private reportLoss(cause: string): void {
    const now = performance.now();
    const last = this.lastLoss.get(cause) ?? -Infinity;
    this.lastLoss.set(cause, now);
    if (now - last > QUIET_MS) this.report(`records for ${this.channel.name} are being dropped: ${cause}`);
  }
}
