// Events as stretches of time, which nest.
import { remembered } from '../../../support/base/collections';
import { TimedEvent } from '../answer';

export interface Span {
  event: TimedEvent;
  readonly caller?: Span;
  /** A hit lasts no time. A call whose return was not seen lasts until the end of its last callee. */
  duration: number;
  inCallees: number;
}

export type ThreadKey = number | string;

/** A thread id has at most 22 bits. */
export const threadOf = ({ pid, tid, source }: TimedEvent): ThreadKey =>
  source === undefined ? pid * 2 ** 22 + tid : `${pid} ${tid} ${source}`;

export const isHit = ({ duration, depth }: TimedEvent): boolean => duration === undefined && depth === undefined;

function encloses({ depth: outer = 0, time, duration = Infinity }: TimedEvent, inner: TimedEvent): boolean {
  return outer < (inner.depth ?? 0) && inner.time <= time + duration;
}

/** Tells the caller of a span's time, and gives the caller. */
function close({ event, duration, caller }: Span): Span | undefined {
  if (!caller) return undefined;
  caller.inCallees += duration;
  if (caller.event.duration === undefined) caller.duration = event.time + duration - caller.event.time;
  return caller;
}

/** A call that outlasts a report comes again, with its duration, in the report in which it returns. */
function earlierSpanOf({ name, time, depth, duration }: TimedEvent, open?: Span): Span | undefined {
  for (let span = open; span && span.event.time >= time && duration !== undefined; span = span.caller) {
    const { event } = span;
    if (event.duration === undefined && event.time === time && event.depth === depth && event.name === name)
      return span;
  }
  return undefined;
}

/** Each call comes after its callees. */
export function* spansOf(events: Iterable<TimedEvent>): Iterable<Span> {
  const threads = new Map<ThreadKey, { open?: Span }>();
  for (const event of events) {
    const thread: { open?: Span } = remembered(threads, threadOf(event), () => ({}));
    const earlier = earlierSpanOf(event, thread.open);
    if (earlier) {
      Object.assign(earlier, { event, duration: event.duration });
      continue;
    }
    for (; thread.open && !encloses(thread.open.event, event); thread.open = close(thread.open)) yield thread.open;
    const span = { event, caller: thread.open, duration: event.duration ?? 0, inCallees: 0 };
    if (event.depth === undefined) yield span;
    else thread.open = span;
  }
  for (const thread of threads.values()) for (; thread.open; thread.open = close(thread.open)) yield thread.open;
}
