// Nests calls in their callers, and adds up their times by function.
import { Answer, Row, TimedEvent } from '../answer';
import { sumRows } from '../sum';
import { Call, ThreadId, matchedCalls } from './matching';

/** A call this far below an open one is on another stack, as after an `exec`. */
const LARGEST_STACK = 64 << 20;

/** A call that has not ended by the end of a report, and goes on in the next. */
export interface OpenCall {
  readonly call: Call;
  /** The time of the calls inside it that have returned. */
  inCallees: number;
}

interface Frame extends OpenCall {
  /** When it returned, or else the nearest caller that did. */
  readonly until: number;
}

function encloses({ call: outer, until }: Frame, { sp, time, duration = 0 }: Call): boolean {
  if (time >= until || time + duration > until) return false;
  // With no return, only the stack tells. A call at the same address could be a tail call, but then there would be one.
  return outer.duration !== undefined || (sp < outer.sp && outer.sp - sp < LARGEST_STACK);
}

/** The stack of each thread, as the calls go by. */
class Stacks {
  private readonly stacks = new Map<ThreadId, Frame[]>();

  constructor(private readonly onLeft?: (frame: Frame) => void) {}

  /** Gives the call's depth. */
  push(call: Call, inCallees = 0): number {
    let stack = this.stacks.get(call.thread);
    if (!stack) this.stacks.set(call.thread, (stack = []));
    while (stack.length > 0 && !encloses(stack[stack.length - 1], call)) this.pop(stack);
    const until = call.duration === undefined ? (stack.at(-1)?.until ?? Infinity) : call.time + call.duration;
    return stack.push({ call, inCallees, until }) - 1;
  }

  /** Gives the calls that may still be running. */
  finish(): OpenCall[] {
    return [...this.stacks.values()].flatMap((stack) => {
      while (stack.length > 0 && stack[stack.length - 1].until < Infinity) this.pop(stack);
      return stack;
    });
  }

  private pop(stack: Frame[]): void {
    const frame = stack.pop() as Frame;
    if (stack.length > 0) stack[stack.length - 1].inCallees += frame.call.duration ?? frame.inCallees;
    this.onLeft?.(frame);
  }
}

class Totals {
  count = 0;
  total = 0;
  self = 0;
  min = Infinity;
  max = -1;
  /** By thread, the end of the outermost call. The calls inside it add nothing to `total`. */
  private readonly countedUntil = new Map<ThreadId, number>();

  time({ thread, time }: Call, duration: number): void {
    this.min = Math.min(this.min, duration);
    this.max = Math.max(this.max, duration);
    const until = this.countedUntil.get(thread) ?? 0;
    if (time + duration <= until) return;
    this.total += time + duration - Math.max(time, until);
    this.countedUntil.set(thread, time + duration);
  }

  rowOf(key: string): Row {
    const { count, total, self, min, max } = this;
    return max < 0 ? { key, count, total, self } : { key, count, total, self, min, max };
  }
}

function* eventsOf(batches: Iterable<readonly Call[]>, earlierCount: number): Generator<TimedEvent> {
  const stacks = new Stacks();
  for (const calls of batches) {
    for (const call of calls) {
      const { name, time, duration, thread, serial } = call;
      const depth = stacks.push(call);
      if (serial >= earlierCount || duration !== undefined)
        yield { name, time, duration, pid: thread.pid, tid: thread.tid, depth };
    }
  }
}

function untimedCaveats(count: number): string[] {
  const which =
    count === 1 ? '1 call has no time, since its return was' : `${count} calls have no time, since their returns were`;
  return count === 0 ? [] : [`${which} not seen, as after an exception, a longjmp, an exit or the end of the run`];
}

export interface CallTree extends Pick<Answer, 'rows' | 'events' | 'caveats'> {
  readonly open: readonly OpenCall[];
}

/**
 * `blocks` are read again whenever the events are. A call is counted in the report in which it begins, and timed in the
 * one in which it returns: `earlier` is the last report's `open`, and `hasNext` says that another report will follow.
 */
export function callTree(blocks: Iterable<Buffer>, earlier: readonly OpenCall[] = [], hasNext = false): CallTree {
  const batches = matchedCalls(
    blocks,
    earlier.map(({ call }) => call),
  );
  const functions = new Map<string, Totals>();
  const totalsOf = (name: string): Totals => {
    let totals = functions.get(name);
    if (!totals) functions.set(name, (totals = new Totals()));
    return totals;
  };
  let untimed = 0;
  const stacks = new Stacks(({ call: { name, duration }, inCallees }) => {
    if (duration === undefined) untimed++;
    else totalsOf(name).self += Math.max(0, duration - inCallees);
  });
  for (const calls of batches) {
    for (const call of calls) {
      const begun = earlier.at(call.serial);
      stacks.push(call, begun?.inCallees);
      if (!begun) totalsOf(call.name).count++;
      if (call.duration !== undefined) totalsOf(call.name).time(call, call.duration);
    }
  }
  const open = stacks.finish();
  return {
    rows: sumRows([...functions].map(([name, totals]) => totals.rowOf(name))),
    events: { [Symbol.iterator]: () => eventsOf(batches, earlier.length) },
    caveats: untimedCaveats(untimed + (hasNext ? 0 : open.length)),
    open,
  };
}
