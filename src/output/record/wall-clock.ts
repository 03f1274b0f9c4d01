// Handlers read the monotonic clock. This converts its times to the time of day, in microseconds to fit a double.

/** The clock may be set, or the machine suspended, so the two are compared again after this long. */
const TRUSTED_MS = 100;
/** More than the error of `Date.now`. */
const STEP_MICROS = 5000;

const monotonicNow = (): number => Number(process.hrtime.bigint() / 1000n);

let offset: number | undefined;
let checkedAt = -Infinity;

/** What to add to a monotonic time. It stays the same until the clock is set, so that times keep their order. */
export function wallOffsetNow(): number {
  if (offset !== undefined && Math.abs(Date.now() - checkedAt) < TRUSTED_MS) return offset;
  offset ??= Math.round((performance.timeOrigin + performance.now()) * 1000) - monotonicNow();
  // The two monotonic readings bracket the time of day, however long we are preempted.
  const before = monotonicNow();
  checkedAt = Date.now();
  const after = monotonicNow();
  const now = checkedAt * 1000;
  if (offset < now - after - STEP_MICROS || offset > now - before + STEP_MICROS) offset = now - after;
  return offset;
}

/** Undefined unless the text is a time as the logs write it. */
export function parseWallTime(text: string): number | undefined {
  const [, seconds, fraction] = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)\.(\d{6})Z$/i.exec(text) ?? [];
  const micros = Date.parse(`${seconds}Z`) * 1000 + Number(fraction);
  return Number.isSafeInteger(micros) && micros >= 0 ? micros : undefined;
}
