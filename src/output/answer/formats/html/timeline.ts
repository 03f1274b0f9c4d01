// Chooses the events that the page's timeline draws, since a browser cannot take millions.
import { printable } from '../../../../support/base/text';
import { TimedEvent } from '../../answer';
import { ThreadKey, isHit, spansOf, threadOf } from '../spans';

/** `levels` is for all threads together, since a browser leaves a canvas blank if it is too tall. */
const LIMITS = { events: 30_000, levels: 200, depth: 64 };
const RATE_BINS = 400;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

type Kind = 'hit' | 'call' | 'unreturned';
type Drawn = [start: number, duration: number, level: number, kind: Kind, name: string, values?: string];

interface Lane {
  readonly source?: string;
  readonly pid: number;
  readonly tid: number;
  readonly events: Drawn[];
  levels: number;
}

/** Its times count from the first event. */
export interface Timeline {
  readonly length: number;
  /** How many of all the events began in each equal part of the length. */
  readonly rate: readonly number[];
  readonly lanes: readonly Lane[];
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

/** A lane has a level for each depth of its thread. The events come best first, and take levels while there are any. */
function lanesOf(chosen: readonly Candidate[], origin: number): Lane[] {
  const lanes = new Map<ThreadKey, Lane>();
  let levelsLeft = LIMITS.levels;
  for (const { event, duration } of chosen) {
    const { pid, tid, time, depth = 0, name, values, source } = event;
    const lane = lanes.get(threadOf(event)) ?? { source: source && printable(source), pid, tid, levels: 0, events: [] };
    const added = Math.max(0, depth + 1 - lane.levels);
    if (added > levelsLeft) continue;
    levelsLeft -= added;
    lane.levels += added;
    const drawn: Drawn = [time - origin, duration, depth, kindOf(event), printable(name)];
    if (values) drawn.push(printable(values));
    lane.events.push(drawn);
    lanes.set(threadOf(event), lane);
  }
  return [...lanes.values()].sort(
    (a, b) => (a.source ?? '').localeCompare(b.source ?? '') || a.pid - b.pid || a.tid - b.tid,
  );
}

export function timelineOf(events: Iterable<TimedEvent>): Timeline | undefined {
  const { chosen, count, first, last } = choose(events);
  if (count === 0) return undefined;
  const length = Math.max(1, last - first);
  const rate = new Array<number>(RATE_BINS).fill(0);
  for (const { time } of events) rate[Math.min(RATE_BINS - 1, Math.floor(((time - first) / length) * RATE_BINS))]++;
  const lanes = lanesOf(chosen, first);
  const drawn = lanes.reduce((sum, lane) => sum + lane.events.length, 0);
  const which = chosen.some(({ duration }) => duration > 0) ? 'the longest that fit' : 'a sample';
  const note = `${drawn} of ${count} events are drawn: ${which}. --format chrome has them all.`;
  return { length, rate, lanes, note: drawn < count ? note : undefined };
}
