// Groups events by thread, with only a bounded number of them in memory.
import { TimedEvent } from '../answer';
import { ThreadKey, threadOf } from './spans';

/** Each pass over the events streams one thread, and holds back as many of the next as have `room`. */
export function* byThread(events: Iterable<TimedEvent>, room = 500_000): Iterable<TimedEvent> {
  const waiting = new Map<ThreadKey, number>();
  let first: ThreadKey | undefined;
  for (const event of events) {
    const thread = threadOf(event);
    if (thread === (first ??= thread)) yield event;
    else waiting.set(thread, (waiting.get(thread) ?? 0) + 1);
  }
  for (const streamed of waiting.keys()) {
    waiting.delete(streamed);
    const held = new Map<ThreadKey, TimedEvent[]>();
    let left = room;
    for (const [thread, count] of waiting) if ((left -= count) >= 0) held.set(thread, []);
    for (const event of events) {
      const thread = threadOf(event);
      if (thread === streamed) yield event;
      else held.get(thread)?.push(event);
    }
    for (const [thread, itsEvents] of held) {
      waiting.delete(thread);
      yield* itsEvents;
    }
  }
}
