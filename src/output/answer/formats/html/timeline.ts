// Chooses the events that the page's timeline draws, since a browser cannot take millions.
import { printable } from '../../../../support/base/text';
import { TimedEvent } from '../../answer';
import { isHit, spansOf, threadOf } from '../spans';

const LIMITS = { events: 30_000, threads: 40, depth: 48 };
const RATE_BINS = 400;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

type Kind = 'hit' | 'call' | 'unreturned';
type Drawn = [start: number, duration: number, level: number, kind: Kind, name: string, values?: string];

export interface Timeline {
  /** The time of the first event. The others count from it. */
  readonly origin: number;
  readonly length: number;
  /** How many of all the events began in each equal part of the length. */
  readonly rate: readonly number[];
  readonly threads: readonly { readonly pid: number; readonly tid: number; readonly events: Drawn[] }[];
  readonly note?: string;
}

interface Candidate {
  readonly event: TimedEvent;
  readonly duration: number;
  readonly rank: number;
}

/** The longest calls, whose callers are longer still. The fraction in a rank spreads equals evenly over the run. */
function choose(events: Iterable<TimedEvent>): { chosen: Candidate[]; count: number; first: number; last: number } {
  const best = (all: Candidate[]): Candidate[] => all.sort((a, b) => b.rank - a.rank).slice(0, LIMITS.events);
  let chosen: Candidate[] = [];
  let [count, first, last, lowestRank] = [0, Infinity, -Infinity, -1];
  for (const { event, duration } of spansOf(events)) {
    first = Math.min(first, event.time);
    last = Math.max(last, event.time + duration);
    const rank = duration + ((count++ * GOLDEN_RATIO) % 1);
    if (rank <= lowestRank || (event.depth ?? 0) >= LIMITS.depth) continue;
    if (chosen.push({ event, duration, rank }) < 2 * LIMITS.events) continue;
    chosen = best(chosen);
    lowestRank = chosen[chosen.length - 1].rank;
  }
  return { chosen: best(chosen), count, first, last };
}

const kindOf = (event: TimedEvent): Kind =>
  isHit(event) ? 'hit' : event.duration === undefined ? 'unreturned' : 'call';

export function timelineOf(events: Iterable<TimedEvent>): Timeline | undefined {
  const { chosen, count, first, last } = choose(events);
  if (count === 0) return undefined;
  const length = Math.max(1, last - first);
  const rate = new Array<number>(RATE_BINS).fill(0);
  for (const { time } of events) rate[Math.min(RATE_BINS - 1, Math.floor(((time - first) / length) * RATE_BINS))]++;

  const threads = new Map<number, Timeline['threads'][number]>();
  let drawn = 0;
  for (const { event, duration } of chosen) {
    const { pid, tid, time, depth = 0, name, values } = event;
    if (!threads.has(threadOf(event)) && threads.size < LIMITS.threads)
      threads.set(threadOf(event), { pid, tid, events: [] });
    const shown: Drawn = [time - first, duration, depth, kindOf(event), printable(name)];
    if (values) shown.push(printable(values));
    if (threads.get(threadOf(event))?.events.push(shown)) drawn++;
  }
  const which = chosen.some(({ duration }) => duration > 0)
    ? `the longest, to a depth of ${LIMITS.depth}`
    : 'an even sample';
  const note = `${drawn} of ${count} events are drawn: ${which}, in up to ${LIMITS.threads} threads. --format chrome has them all.`;
  const inOrder = [...threads.values()].sort((a, b) => a.pid - b.pid || a.tid - b.tid);
  return { origin: first, length, rate, threads: inOrder, note: drawn < count ? note : undefined };
}
