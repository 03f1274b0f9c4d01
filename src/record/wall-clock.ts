// Handlers read the monotonic clock. This turns its times into the time of day, in microseconds, which a number holds.

/** The clock may be set, or the machine suspended, so the two are compared again after this long. */
const TRUSTED_MICROS = 100_000;
/** More than the error of `Date.now`. */
const STEP_MICROS = 5000;

const monotonicNow = (): number => Number(process.hrtime.bigint() / 1000n);

let offset: number | undefined;
let checkedFor = -Infinity;

function compareClocks(): number {
  offset ??= Math.round((performance.timeOrigin + performance.now()) * 1000) - monotonicNow();
  // The true offset lies between these, however long we were preempted.
  const [before, now, after] = [monotonicNow(), Date.now() * 1000, monotonicNow()];
  if (offset < now - after - STEP_MICROS || offset > now - before + STEP_MICROS) offset = now - after;
  return offset;
}

/** Takes the halves of a time in nanoseconds. */
export function wallMicrosOf(high: number, low: number): number {
  const micros = high * 4_294_967 + Math.floor((high * 296 + low) / 1000);
  if (offset !== undefined && Math.abs(micros - checkedFor) < TRUSTED_MICROS) return micros + offset;
  checkedFor = micros;
  return micros + compareClocks();
}

/** Undefined unless the text is a time as the logs write it. */
export function parseWallTime(text: string): number | undefined {
  const [, seconds, fraction] = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)\.(\d{6})Z$/i.exec(text) ?? [];
  const micros = Date.parse(`${seconds}Z`) * 1000 + Number(fraction);
  return Number.isSafeInteger(micros) && micros >= 0 ? micros : undefined;
}
