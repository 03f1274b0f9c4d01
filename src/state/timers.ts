// The daemon ends a set whose time is up. In case it is dead by then, the kernel stops the set's handlers.
import { causeOf } from '../base/errors';
import { createTimerMap, switchOffAfter } from '../kernel-engine/timer';
import { Pin, ensureMap, usingMap } from './pins';
import { Session } from './session';

export function setTimers({ directory, live, notify }: Session, endsAt: number): void {
  try {
    for (const part of live.flatMap(({ parts }) => parts)) {
      ensureMap(directory, Pin.timer(part), createTimerMap);
      usingMap(directory, Pin.timer(part), (timer) =>
        usingMap(directory, Pin.status(part), (status) => switchOffAfter(endsAt - Date.now(), { timer, status })),
      );
    }
  } catch (error) {
    notify(`warning: the kernel gives no timer (${causeOf(error)}), so the set ends on time only if its daemon lives`);
  }
}
