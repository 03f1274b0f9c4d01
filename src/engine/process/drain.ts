// Moves the records of the tracer and of the agents to the sink, in the order in which they were made.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { completeBacktraces, entrySize } from '../../output/backtrace/complete';
import { LentRecords } from '../../output/record/lent';
import { Batch, OriginOf } from '../../output/record/record';
import { Sink } from '../../output/sinks/sink';
import { AgentRing } from './agent-ring';
import { Session } from './session';

/** The rings are polled this often, since a wake-up for each record would slow the target down. */
const POLL_MS = 5;
/** Each of the tracer's records is preceded by the position that the agents' ring had when it was made. */
const POSITION_BYTES = 8;
const BATCH_RECORDS = 2048;

export type DrainSink = Pick<Sink, 'isBusy'> & { write(records: LentRecords): void };

export class Drain {
  onRingFull?: () => void;
  private readonly agents: AgentRing;
  private taken: Buffer = Buffer.alloc(0);
  private next = 0;
  private hasWriters = true;
  private cancel = (): void => undefined;

  constructor(
    private readonly session: Session,
    private readonly originOf: OriginOf,
    private readonly sink: DrainSink,
    private readonly pollMs = POLL_MS,
  ) {
    this.agents = new AgentRing(session.shared, session.plans, () => (this.hasWriters ? session.usedThreadEntries : 0));
  }

  start(): void {
    const { head, tail } = this.agents;
    const made = this.session.recordedBytes;
    // While the sink is busy, records wait in the ring, whose memory is allocated already.
    const canWait =
      this.sink.isBusy === true && head - tail < this.session.shared.ringSize / 2 && !this.isBehindTracer(made);
    const hasMoved = !canWait && this.moveBatch(head);
    if (hasMoved && (this.agents.tail < head || this.isBehindTracer(made))) {
      const turn = setImmediate(() => this.start());
      this.cancel = () => clearImmediate(turn);
    } else {
      const timer = setTimeout(() => this.start(), canWait ? 1 : this.pollMs);
      this.cancel = () => clearTimeout(timer);
    }
  }

  stop(): void {
    this.cancel();
  }

  /** Passes every complete record to the sink. False if an incomplete one has held later ones back. */
  catchUp(): boolean {
    const goal = this.agents.head;
    const made = this.session.recordedBytes;
    while ((this.agents.tail < goal || this.isBehindTracer(made)) && this.moveBatch(goal));
    return this.agents.tail >= goal;
  }

  /** Call it when no probe is left. It yields to the event loop between batches, so that the sink can write. */
  async finish(): Promise<void> {
    this.stop();
    this.hasWriters = false;
    for (const goal = this.agents.head; this.moveBatch(goal);) await nextTurn();
  }

  /** Whether some of the first `made` bytes of the tracer's records have not reached the sink. */
  private isBehindTracer(made: number): boolean {
    return this.next < this.taken.length || this.session.takenBytes < made;
  }

  /** Read `goal` before the call, so that any record that the tracer makes later belongs after it. */
  private moveBatch(goal: number): boolean {
    if (this.onRingFull && this.agents.isNearlyFull) this.onRingFull();
    if (this.next === this.taken.length) {
      this.taken = this.session.takeRecords();
      this.next = 0;
    }
    const before = this.next < this.taken.length ? this.nextPosition() : goal;
    const batch = this.agents.tail < before ? this.agents.take(before) : this.tracersBatch();
    if (batch?.offsets.length) this.sink.write(new LentRecords(batch.buffer, batch.offsets, this.originOf));
    return batch !== undefined;
  }

  private nextPosition(): number {
    return this.agents.clamp(Number(this.taken.readBigUInt64LE(this.next)));
  }

  private tracersBatch(): Batch | undefined {
    const offsets = [];
    while (this.next < this.taken.length && offsets.length < BATCH_RECORDS && this.nextPosition() <= this.agents.tail) {
      this.next += POSITION_BYTES;
      offsets.push(this.next);
      this.next += entrySize(this.taken, this.next);
    }
    return offsets.length > 0 ? completeBacktraces({ buffer: this.taken, offsets }, this.originOf) : undefined;
  }
}
