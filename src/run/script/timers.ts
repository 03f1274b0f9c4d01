// The wall-clock timers of a host unit.

export interface Interval {
  readonly nanoseconds: bigint;
  readonly spread: bigint;
  fire(): void;
  /** This many ticks will never run. */
  skip(ticks: number): void;
}

/** A late tick still runs, unless the next tick is also overdue by this much. */
const LATENESS_MS = 1000;
/** Timers that cannot keep up yield to the event loop after this long. */
const TURN_MS = 10;
const LONGEST_WAIT_MS = 2 ** 31 - 1;

interface Timer {
  readonly interval: Interval;
  due: number;
}

function periodMs({ nanoseconds, spread }: Interval): number {
  return (Number(nanoseconds) + Number(spread) * (2 * Math.random() - 1)) / 1e6;
}

function skipOverdue(timer: Timer, now: number): void {
  const mean = Number(timer.interval.nanoseconds) / 1e6;
  const ticks = Math.floor((now - LATENESS_MS - timer.due) / mean);
  if (ticks <= 0) return;
  timer.due += ticks * mean;
  timer.interval.skip(ticks);
}

/** Fires the timers in the order in which they fall due, without drift, until the returned function is called. */
export function startTimers(intervals: readonly Interval[]): () => void {
  if (intervals.length === 0) return () => undefined;
  const start = performance.now();
  const elapsed = (): number => performance.now() - start;
  const timers = intervals.map((interval): Timer => ({ interval, due: periodMs(interval) }));
  const earliest = (): Timer => timers.reduce((best, each) => (each.due < best.due ? each : best));
  let timeout: NodeJS.Timeout;
  const wait = (): void => {
    timeout = setTimeout(tick, Math.min(Math.max(1, earliest().due - elapsed()), LONGEST_WAIT_MS));
  };
  const tick = (): void => {
    const now = elapsed();
    for (const timer of timers) skipOverdue(timer, now);
    for (let timer = earliest(); timer.due <= now; timer = earliest()) {
      timer.due += periodMs(timer.interval);
      timer.interval.fire();
      if (elapsed() > now + TURN_MS) break;
    }
    wait();
  };
  wait();
  return () => clearTimeout(timeout);
}
