// Finds the return of each call. A function and its stack pointer tell a call from all others that its thread has
// open, so no order is assumed: exceptions and `longjmp` skip returns, and signals and coroutines change stacks.
import { remembered } from '../../../support/base/collections';
import { ThreadListener, unpack } from './packing';

export interface ThreadId {
  readonly pid: number;
  readonly tid: number;
}

export interface Call {
  /** The same object for all the calls of a thread. */
  readonly thread: ThreadId;
  readonly name: string;
  /** At the entry. It is 0 where the kernel gives no registers. */
  readonly sp: number;
  readonly time: number;
  /** Absent if no return was seen. */
  duration: number | undefined;
  /** Its number among the calls. */
  readonly serial: number;
}

/** A return that is seen in the caller has taken its address off the stack, in a 64-bit or a 32-bit program. */
const POPPED_BYTES = [0, 8, 4];

class Thread implements ThreadListener, ThreadId {
  /** By the low half of the stack pointer. A call is followed by those that it tail-called. */
  private readonly open = new Map<number, Call[]>();
  /** Two clocks give the times, and may be some nanoseconds apart. */
  private now = 0;

  constructor(
    readonly pid: number,
    readonly tid: number,
    private readonly pass: Pass,
  ) {}

  enter(name: string, sp: number, time: number): void {
    this.now = Math.max(this.now, time);
    const call = this.pass.begin(this, name, sp, this.now);
    const calls = this.open.get(sp | 0);
    if (!calls) return void this.open.set(sp | 0, [call]);
    const abandoned = sp === 0 ? -1 : indexOf(calls, name, sp);
    if (abandoned >= 0) calls.splice(abandoned, 1);
    calls.push(call);
  }

  /** A return with no entry is passed over: its call began before the probes went in, or in the parent of a `fork`. */
  leave(name: string, sp: number, time: number): void {
    this.now = Math.max(this.now, time);
    for (const popped of POPPED_BYTES) {
      const calls = this.open.get((sp - popped) | 0);
      const index = calls ? indexOf(calls, name, sp - popped) : -1;
      if (!calls || index < 0) continue;
      // One `ret` ends a function and those that it tail-called, whose records may come in either order.
      while (calls.length > index) {
        const call = calls.pop() as Call;
        if (calls.length === index || (sp !== 0 && call.sp === sp - popped)) this.pass.end(call, this.now);
      }
      return;
    }
  }
}

function indexOf(calls: readonly Call[], name: string, sp: number): number {
  let index = calls.length - 1;
  while (index >= 0 && (calls[index].sp !== sp || calls[index].name !== name)) index--;
  return index;
}

/** One reading of the blocks. */
class Pass {
  private readonly threads = new Map<string, Thread>();
  private calls: Call[] = [];
  private firstSerial = 0;

  /** `late` has the durations of the calls that end in a later block than their own, as far as they are known. */
  constructor(private readonly late: Map<number, number>) {}

  readonly threadOf = (pid: number, tid: number): Thread =>
    remembered(this.threads, `${pid} ${tid}`, () => new Thread(pid, tid, this));

  begin(thread: ThreadId, name: string, sp: number, time: number): Call {
    const call = { thread, name, sp, time, duration: undefined, serial: this.firstSerial + this.calls.length };
    this.calls.push(call);
    return call;
  }

  end(call: Call, time: number): void {
    call.duration = time - call.time;
    if (call.serial < this.firstSerial) this.late.set(call.serial, call.duration);
  }

  /** The calls that have begun since the last time. */
  take(): Call[] {
    const { calls } = this;
    for (const call of calls) call.duration ??= this.late.get(call.serial);
    this.firstSerial += calls.length;
    this.calls = [];
    return calls;
  }
}

/**
 * The calls in the order of their entries, a block at a time, after the `earlier` ones that were still open. The blocks
 * are read once now, to learn of the returns that come in later blocks, and again for each use of the result.
 */
export function matchedCalls(blocks: Iterable<Buffer>, earlier: readonly Call[]): Iterable<readonly Call[]> {
  const late = new Map<number, number>();
  function* read(): Generator<Call[]> {
    const pass = new Pass(late);
    for (const { thread, name, sp, time } of earlier) pass.threadOf(thread.pid, thread.tid).enter(name, sp, time);
    yield pass.take();
    for (const block of blocks) {
      unpack(block, pass.threadOf);
      yield pass.take();
    }
  }
  for (const first = read(); !first.next().done;);
  return { [Symbol.iterator]: read };
}
