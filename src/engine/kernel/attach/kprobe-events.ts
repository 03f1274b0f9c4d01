// Our entries in tracefs's `kprobe_events`: `dprobes/<tag>_<place>`, with a suffix for a site that runs no handler.
// They outlive every process, so they are found by name.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { closing } from '../../../support/base/descriptors';
import { UserError, errorCode, tolerating } from '../../../support/base/errors';
import { Site } from '../../../model/plan/plan';
import { Refusal, SiteRole } from '../../../model/program/binding';
import { LOCKED_DOWN, eventId, readTracefs, tracefsObstacle, tracefsPath } from '../../../support/system/tracefs';

const GROUP = 'dprobes';
const LIST = 'kprobe_events';
const RETRY_MS = 10;
/**
 * The kernel frees unpinned links in the background. If no event comes free for this long, another process holds them.
 */
const RELEASE_TIMEOUT_MS = 5000;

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

function writeEventList(line: string): void {
  // Opening the list with O_TRUNC would delete the kprobes of every tool.
  const fd = fs.openSync(tracefsPath(LIST), fs.constants.O_WRONLY | fs.constants.O_APPEND);
  closing(fd, () => fs.writeSync(fd, `${line}\n`));
}

/** False if a link still holds the event. */
function undefineEvent(name: string): boolean {
  try {
    tolerating(['ENOENT'], () => writeEventList(`-:${GROUP}/${name}`));
    return true;
  } catch (error) {
    if (errorCode(error) === 'EBUSY') return false;
    throw error;
  }
}

function ourEvents(): TraceEvent[] {
  const lines = (readTracefs(LIST) ?? '').matchAll(new RegExp(`^\\w+:${GROUP}/((\\w+)_(\\d+)[a-z]*) (\\S+)`, 'gm'));
  return [...lines].map(([, name, tag, place, where]) => ({ name, tag, place: Number(place), where }));
}

/** Call it once the load's links are closed or unpinned. It also removes the events that a killed scoped run left. */
export async function removeKernelEvents(tag: string): Promise<void> {
  if (!hasKprobes()) return;
  const events = ourEvents();
  for (const event of events) if (isOfDeadRun(event.tag)) undefineEvent(event.name);
  let held = events.filter((event) => event.tag === tag);
  let deadline = performance.now() + RELEASE_TIMEOUT_MS;
  while (held.length > 0 && performance.now() < deadline) {
    const left = held.filter((event) => !undefineEvent(event.name));
    if (left.length < held.length) deadline = performance.now() + RELEASE_TIMEOUT_MS;
    else await sleep(RETRY_MS);
    held = left;
  }
}

const FORBIDDEN: Refusal = {
  status: 'EXCLUDED REGION',
  cause: 'the kernel forbids probes here: probes themselves need this code, or the kernel patches it while it runs',
};

const NOT_IN_MEMORY: Refusal = {
  status: 'INVALID OFFSET',
  cause: 'the loaded module has no such function, or it was init code, which is freed once it has run',
};

/** By the errno with which the kernel turns a kprobe down. */
const REFUSALS: Readonly<Record<string, Refusal>> = {
  EINVAL: FORBIDDEN,
  EBUSY: FORBIDDEN,
  ERANGE: FORBIDDEN,
  ENOENT: NOT_IN_MEMORY,
  EADDRNOTAVAIL: { status: 'EXCLUDED REGION', cause: 'the kernel cannot tell this function from another of its name' },
  EILSEQ: { status: 'INVALID OFFSET', cause: 'the kernel finds that no instruction starts there' },
  ENOTSUP: { status: 'EXCLUDED OPCODE', cause: 'the kernel cannot step over this instruction' },
};

const SUFFIXES: Partial<Record<SiteRole, string>> = { entry: 'e', enter: 'in', leave: 'out' };

/** `DPROBES_KPROBES=no` acts as if the kernel had none. */
export function hasKprobes(): boolean {
  return process.env.DPROBES_KPROBES !== 'no' && tracefsObstacle() === undefined && fs.existsSync(tracefsPath(LIST));
}

function define(name: string, kind: string, where: string): Refusal | undefined {
  try {
    writeEventList(`${kind}:${GROUP}/${name} ${where}`);
    return undefined;
  } catch (error) {
    const code = errorCode(error) ?? '';
    if (code in REFUSALS) return REFUSALS[code];
    throw code === 'EPERM' ? new UserError(LOCKED_DOWN) : error;
  }
}

/** Gives the event's id. `kind` is `p`, or `rN` for a kretprobe with a `maxactive` of N. */
export function defineKprobe(tag: string, { place, role }: Site, kind: string, where: string): number | Refusal {
  const name = `${tag}_${place}${SUFFIXES[role] ?? ''}`;
  return define(name, kind, where) ?? eventId(GROUP, name) ?? NOT_IN_MEMORY;
}

/**
 * By place, why the kernel left its kprobe out when the module was loaded. The kernel does not report that, so we
 * define a trial kprobe for each place that has had no hit, except function entries that were seen at the insert. Code
 * that was seen then and is gone now was init code, which is no error.
 */
export function moduleRefusals(
  tag: string,
  isIdle: (place: number) => boolean,
  wasSeen: (place: number) => boolean,
): Map<number, Refusal> {
  const refusals = new Map<number, Refusal>();
  const trial = `run_${process.pid}_trial_0`;
  for (const { place, where } of ourEvents().filter((event) => event.tag === tag && isIdle(event.place))) {
    if (wasSeen(place) && !where.includes('+')) continue;
    const refusal = define(trial, 'p', where);
    if (!refusal) undefineEvent(trial);
    else if (refusal !== NOT_IN_MEMORY || !wasSeen(place)) refusals.set(place, refusal);
  }
  return refusals;
}

/** By place: hits that the kernel skipped, inside another kprobe or because a kretprobe's `maxactive` was reached. */
export function kernelMisses(tag: string): Map<number, number> {
  const profile = hasKprobes() ? (readTracefs('kprobe_profile') ?? '') : '';
  const rows = profile.matchAll(new RegExp(`^ +${tag}_(\\d+) +\\d+ +(\\d+)$`, 'gm'));
  return new Map([...rows].map(([, place, missed]) => [Number(place), Number(missed)]));
}
