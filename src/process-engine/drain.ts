// Moves the records of the tracer and of the agents to the sink, in the order in which they were made.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { completeBacktraces, entrySize } from '../backtrace/complete';
import { LentRecords } from '../record/lent';
import { Batch, OriginOf } from '../record/record';
import { Sink } from '../sinks/sink';
import { AgentRing } from './agent-ring';
import { Session } from './session';

/** Waking us for each record would slow the target down, so we look this often. */
const REST_MS = 5;
/** Before each of the tracer's records stands the position that the agents' ring had then. */
const POSITION_BYTES = 8;
const BATCH_RECORDS = 2048;

export type DrainSink = Pick<Sink, 'isBusy'> & { write(records: LentRecords): void };

export class Drain {
  private readonly agents: AgentRing;
  private taken: Buffer = Buffer.alloc(0);
  private next = 0;
  private hasWriters = true;
  private cancel = (): void => undefined;

  constructor(
    private readonly session: Session,
    private readonly originOf: OriginOf,
    private readonly sink: DrainSink,
    private readonly restMs = REST_MS,
  ) {
    this.agents = new AgentRing(session.board, session.plans, () => (this.hasWriters ? session.usedRosterEntries : 0));
  }

  start(): void {
    const { head, tail } = this.agents;
    const made = this.session.recordedBytes;
    // The ring has the memory already, where the sink would have to find more.
    const canWait =
      this.sink.isBusy === true && head - tail < this.session.board.ringSize / 2 && !this.isBehindTracer(made);
    const hasMoved = !canWait && this.moveBatch(head);
    if (hasMoved && (this.agents.tail < head || this.isBehindTracer(made))) {
      const turn = setImmediate(() => this.start());
      this.cancel = () => clearImmediate(turn);
    } else {
      const rest = setTimeout(() => this.start(), canWait ? 1 : this.restMs);
      this.cancel = () => clearTimeout(rest);
    }
  }

  stop(): void {
    this.cancel();
  }

  /** Hands on every record that is whole now. False if one that is not has kept others back. */
  catchUp(): boolean {
    const goal = this.agents.head;
    const made = this.session.recordedBytes;
    while ((this.agents.tail < goal || this.isBehindTracer(made)) && this.moveBatch(goal));
    return this.agents.tail >= goal;
  }

  /** For when no probe is left. The sink gets a turn between batches. */
  async finish(): Promise<void> {
    this.stop();
    this.hasWriters = false;
    for (const goal = this.agents.head; this.moveBatch(goal);) await nextTurn();
  }

  /** Whether some of the first `made` bytes of the tracer's records have not reached the sink. */
  private isBehindTracer(made: number): boolean {
    return this.next < this.taken.length || this.session.takenBytes < made;
  }

  /** `goal` must have been read before the call: a record of the tracer's that comes later then belongs after it. */
  private moveBatch(goal: number): boolean {
    if (this.next === this.taken.length) [this.taken, this.next] = [this.session.takeRecords(), 0];
    const before = this.next < this.taken.length ? this.nextPosition() : goal;
    const batch = this.agents.tail < before ? this.agents.take(before) : this.tracersBatch();
    if (batch?.offsets.length) this.sink.write(new LentRecords(batch.buffer, batch.offsets, this.originOf));
    return batch !== undefined;
  }

  private nextPosition(): number {
    return this.agents.withinReach(Number(this.taken.readBigUInt64LE(this.next)));
  }

  private tracersBatch(): Batch | undefined {
    const offsets = [];
    while (this.next < this.taken.length && offsets.length < BATCH_RECORDS && this.nextPosition() <= this.agents.tail) {
      offsets.push((this.next += POSITION_BYTES));
      this.next += entrySize(this.taken, this.next);
    }
    return offsets.length > 0 ? completeBacktraces({ buffer: this.taken, offsets }, this.originOf) : undefined;
  }
}
