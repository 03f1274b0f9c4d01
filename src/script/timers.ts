// The wall-clock timers of a host unit.

export interface Interval {
  readonly nanoseconds: bigint;
  readonly spread: bigint;
  fire(): void;
}

/** Node wakes us no more exactly, so ticks that are this late still run. Older ones are skipped, as the kernel's are. */
const LATENESS_MS = 2;
const LONGEST_WAIT_MS = 2 ** 31 - 1;

function periodMs({ nanoseconds, spread }: Interval): number {
  return (Number(nanoseconds) + Number(spread) * (2 * Math.random() - 1)) / 1e6;
}

/** Fires them in the order in which they fall due, and without drift, until the returned function is called. */
export function startTimers(intervals: readonly Interval[]): () => void {
  if (intervals.length === 0) return () => undefined;
  const start = performance.now();
  const timers = intervals.map((interval) => ({ interval, due: periodMs(interval) }));
  const earliest = (): (typeof timers)[number] => timers.reduce((best, each) => (each.due < best.due ? each : best));
  let timeout: NodeJS.Timeout;
  const wait = (): void => {
    timeout = setTimeout(tick, Math.min(Math.max(1, earliest().due - (performance.now() - start)), LONGEST_WAIT_MS));
  };
  const tick = (): void => {
    const now = performance.now() - start;
    for (let timer = earliest(); timer.due <= now; timer = earliest()) {
      const period = periodMs(timer.interval);
      const mean = Number(timer.interval.nanoseconds) / 1e6;
      timer.due += period + mean * Math.max(0, Math.ceil((now - LATENESS_MS - timer.due - period) / mean));
      timer.interval.fire();
    }
    wait();
  };
  wait();
  return () => clearTimeout(timeout);
}
