// Our entries in tracefs's lists of probe events: `dprobes/<tag>_<number>`, perhaps with letters at the end. They outlive
// every process, so they are found by name.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, tolerating } from '../../base/errors';
import { eventId, readTracefs, tracefsObstacle, tracefsPath } from '../../system/tracefs';

const GROUP = 'dprobes';
const RETRY_MS = 10;
/** The kernel frees an unpinned link in the background; this long without one event coming free means a holder. */
const PATIENCE_MS = 5000;

export interface TraceEvent {
  readonly name: string;
  readonly tag: string;
  readonly number: number;
  readonly where: string;
}

function isOfDeadRun(tag: string): boolean {
  const pid = /^run_(\d+)_/.exec(tag)?.[1];
  return pid !== undefined && !fs.existsSync(`/proc/${pid}`);
}

class EventList {
  constructor(private readonly file: 'kprobe_events' | 'uprobe_events') {}

  get exists(): boolean {
    return tracefsObstacle() === undefined && fs.existsSync(tracefsPath(this.file));
  }

  /** `kind` is `p`, or `rN` for a return with N slots. One event can fire at several places. */
  define(name: string, kind: string, places: readonly string[]): void {
    this.command(places.map((where) => `${kind}:${GROUP}/${name} ${where}`));
  }

  idOf(name: string): number | undefined {
    return eventId(GROUP, name);
  }

  /** False if a link still holds the event. */
  undefine(name: string): boolean {
    try {
      tolerating(['ENOENT'], () => this.command([`-:${GROUP}/${name}`]));
      return true;
    } catch (error) {
      if (errorCode(error) === 'EBUSY') return false;
      throw error;
    }
  }

  ours(): TraceEvent[] {
    const lines = (readTracefs(this.file) ?? '').matchAll(
      new RegExp(`^\\w+:${GROUP}/((\\w+)_(\\d+)[a-z]*) (\\S+)`, 'gm'),
    );
    const byName = new Map(
      [...lines].map(([, name, tag, number, where]) => [name, { name, tag, number: Number(number), where }]),
    );
    return [...byName.values()];
  }

  /** Call it once the load's links are closed or unpinned. It also clears what a killed scoped run left. */
  async remove(tag: string): Promise<void> {
    const events = this.ours();
    for (const event of events) if (isOfDeadRun(event.tag)) this.undefine(event.name);
    let held = events.filter((event) => event.tag === tag);
    let deadline = performance.now() + PATIENCE_MS;
    while (held.length > 0 && performance.now() < deadline) {
      const left = held.filter((event) => !this.undefine(event.name));
      if (left.length < held.length) deadline = performance.now() + PATIENCE_MS;
      else await sleep(RETRY_MS);
      held = left;
    }
  }

  private command(lines: readonly string[]): void {
    // Opening the list with O_TRUNC would delete the probes of every tool.
    const fd = fs.openSync(tracefsPath(this.file), fs.constants.O_WRONLY | fs.constants.O_APPEND);
    try {
      for (const line of lines) fs.writeSync(fd, `${line}\n`);
    } finally {
      fs.closeSync(fd);
    }
  }
}

export const KPROBE_EVENTS = new EventList('kprobe_events');
export const UPROBE_EVENTS = new EventList('uprobe_events');
