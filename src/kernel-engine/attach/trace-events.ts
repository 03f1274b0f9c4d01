// Our entries in tracefs's `kprobe_events`: `dprobes/<tag>_<place>`, perhaps with letters at the end. They outlive
// every process, so they are found by name.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { closing } from '../../base/descriptors';
import { errorCode, tolerating } from '../../base/errors';
import { eventId, readTracefs, tracefsObstacle, tracefsPath } from '../../system/tracefs';

const GROUP = 'dprobes';
const LIST = 'kprobe_events';
const RETRY_MS = 10;
/** The kernel frees an unpinned link in the background; this long without one event coming free means a holder. */
const PATIENCE_MS = 5000;

interface TraceEvent {
  readonly name: string;
  readonly tag: string;
  readonly place: number;
  readonly where: string;
}

function isOfDeadRun(tag: string): boolean {
  const pid = /^run_(\d+)_/.exec(tag)?.[1];
  return pid !== undefined && !fs.existsSync(`/proc/${pid}`);
}

export function hasEventList(): boolean {
  return tracefsObstacle() === undefined && fs.existsSync(tracefsPath(LIST));
}

function command(line: string): void {
  // Opening the list with O_TRUNC would delete the kprobes of every tool.
  const fd = fs.openSync(tracefsPath(LIST), fs.constants.O_WRONLY | fs.constants.O_APPEND);
  closing(fd, () => fs.writeSync(fd, `${line}\n`));
}

/** `kind` is `p`, or `rN` for a return with N slots. */
export function defineEvent(name: string, kind: string, where: string): void {
  command(`${kind}:${GROUP}/${name} ${where}`);
}

export const idOfEvent = (name: string): number | undefined => eventId(GROUP, name);

/** False if a link still holds the event. */
export function undefineEvent(name: string): boolean {
  try {
    tolerating(['ENOENT'], () => command(`-:${GROUP}/${name}`));
    return true;
  } catch (error) {
    if (errorCode(error) === 'EBUSY') return false;
    throw error;
  }
}

export function ourEvents(): TraceEvent[] {
  const lines = (readTracefs(LIST) ?? '').matchAll(new RegExp(`^\\w+:${GROUP}/((\\w+)_(\\d+)[a-z]*) (\\S+)`, 'gm'));
  return [...lines].map(([, name, tag, place, where]) => ({ name, tag, place: Number(place), where }));
}

/** It also clears what a killed scoped run left. */
export async function removeEvents(tag: string): Promise<void> {
  const events = ourEvents();
  for (const event of events) if (isOfDeadRun(event.tag)) undefineEvent(event.name);
  let held = events.filter((event) => event.tag === tag);
  let deadline = performance.now() + PATIENCE_MS;
  while (held.length > 0 && performance.now() < deadline) {
    const left = held.filter((event) => !undefineEvent(event.name));
    if (left.length < held.length) deadline = performance.now() + PATIENCE_MS;
    else await sleep(RETRY_MS);
    held = left;
  }
}
