// Our entries in tracefs's `kprobe_events`: `dprobes/<tag>_<place>`, and `…_<place>e` for the entry that goes with a
// return. They outlive every process, so they are found by name.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, tolerating } from '../../base/errors';
import { Site } from '../../plan/plan';
import { eventId, readTracefs, tracefsObstacle, tracefsPath } from '../../system/tracefs';

const GROUP = 'dprobes';
const LIST = 'kprobe_events';
const RETRY_MS = 10;
/** The kernel frees an unpinned link in the background; this long without one event coming free means a holder. */
const PATIENCE_MS = 5000;

/** `DPROBES_KPROBES=no` acts as if the kernel had none. */
export function hasKprobes(): boolean {
  return process.env.DPROBES_KPROBES !== 'no' && tracefsObstacle() === undefined && fs.existsSync(tracefsPath(LIST));
}

function command(line: string): void {
  // Opening the list with O_TRUNC would delete the kprobes of every tool.
  const fd = fs.openSync(tracefsPath(LIST), fs.constants.O_WRONLY | fs.constants.O_APPEND);
  try {
    fs.writeSync(fd, `${line}\n`);
  } finally {
    fs.closeSync(fd);
  }
}

/** False if a link still holds the event. */
function undefine(name: string): boolean {
  try {
    tolerating(['ENOENT'], () => command(`-:${GROUP}/${name}`));
    return true;
  } catch (error) {
    if (errorCode(error) === 'EBUSY') return false;
    throw error;
  }
}

/** Gives the event's id. `kind` is `p`, or `rN` for a return with N slots. */
export function defineKprobe(tag: string, { place, role }: Site, kind: string, where: string): number {
  const name = `${tag}_${place}${role === 'entry' ? 'e' : ''}`;
  command(`${kind}:${GROUP}/${name} ${where}`);
  return eventId(GROUP, name) ?? NaN;
}

function ourEvents(): { name: string; tag: string }[] {
  const lines = (readTracefs(LIST) ?? '').matchAll(new RegExp(`^\\w+:${GROUP}/((\\w+)_\\d+e?) `, 'gm'));
  return [...lines].map(([, name, tag]) => ({ name, tag }));
}

function isOfDeadRun(tag: string): boolean {
  const pid = /^run_(\d+)_/.exec(tag)?.[1];
  return pid !== undefined && !fs.existsSync(`/proc/${pid}`);
}

/** Call it once the load's links are closed or unpinned. It also clears what a killed scoped run left. */
export async function removeKernelEvents(tag: string): Promise<void> {
  if (!hasKprobes()) return;
  const events = ourEvents();
  for (const event of events) if (isOfDeadRun(event.tag)) undefine(event.name);
  let held = events.filter((event) => event.tag === tag);
  let deadline = performance.now() + PATIENCE_MS;
  while (held.length > 0 && performance.now() < deadline) {
    const left = held.filter((event) => !undefine(event.name));
    if (left.length < held.length) deadline = performance.now() + PATIENCE_MS;
    else await sleep(RETRY_MS);
    held = left;
  }
}

/** By place: hits that the kernel skipped, inside another kprobe or for want of a slot for the return. */
export function kernelMisses(tag: string): Map<number, number> {
  const profile = hasKprobes() ? (readTracefs('kprobe_profile') ?? '') : '';
  const rows = profile.matchAll(new RegExp(`^ +${tag}_(\\d+) +\\d+ +(\\d+)$`, 'gm'));
  return new Map([...rows].map(([, place, missed]) => [Number(place), Number(missed)]));
}
