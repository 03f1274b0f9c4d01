/** A timer of Node's that is set for longer than this fires at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** For `--for`. With no time, it never rings. */
export function setAlarm(milliseconds = Infinity): { rung: Promise<void>; cancel(): void } {
  let timer: NodeJS.Timeout | undefined;
  const rung = new Promise<void>((ring) => {
    const wait = (left: number): void => {
      const step = Math.min(left, LONGEST_TIMER_MS);
      timer = setTimeout(() => (left > step ? wait(left - step) : ring()), step);
    };
    wait(milliseconds);
  });
  return { rung, cancel: () => clearTimeout(timer) };
}
