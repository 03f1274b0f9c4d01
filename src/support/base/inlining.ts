// Preparing thousands of places runs a lot of code, each part briefly. V8 would then spend more time on inlining than the
// work itself takes, so a command turns that off until its probes are ready.
import type * as V8 from 'node:v8';

let isOff = false;

export function setInlining(isWanted: boolean): void {
  if (isOff !== isWanted) return;
  isOff = !isWanted;
  // Every command loads this file, and few need `node:v8`, which takes time to load.
  (module.require('node:v8') as typeof V8).setFlagsFromString(isWanted ? '--turbo-inlining' : '--no-turbo-inlining');
}

/** The code cache holds only under the flags that it was made with. */
export function withUsualInlining<T>(action: () => T): T {
  if (!isOff) return action();
  setInlining(true);
  try {
    return action();
  } finally {
    setInlining(false);
  }
}
