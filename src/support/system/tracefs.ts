// The kernel's tracing file system, through a mount that is attached nowhere and so ends with this process.
import fs from 'node:fs';
import { lazy } from '../base/collections';
import { UserError, errorCode, tolerating } from '../base/errors';
import { mountPrivately } from './native';

const USUAL_MOUNT = '/sys/kernel/tracing';

const root = lazy((): string => {
  try {
    return mountPrivately('tracefs');
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    if (fs.existsSync(`${USUAL_MOUNT}/events`)) return USUAL_MOUNT;
    throw new UserError(
      errorCode(error) === 'ENODEV'
        ? 'this kernel has no tracing file system; boot one built with CONFIG_FTRACE'
        : "the kernel's tracing file system is open to root alone; use sudo (in a container, --privileged)",
    );
  }
});

/** Throws a UserError if this process cannot have tracefs. */
export function tracefsPath(name: string): string {
  return `${root()}/${name}`;
}

/** The cause and the remedy, if this process cannot have tracefs. */
export function tracefsObstacle(): string | undefined {
  try {
    tracefsPath('');
    return undefined;
  } catch (error) {
    if (error instanceof UserError) return error.message;
    throw error;
  }
}

export const LOCKED_DOWN = 'kernel lockdown forbids kernel probes; boot with lockdown=integrity or without lockdown';

/** Undefined if there is no such file. */
export function readTracefs(name: string): string | undefined {
  try {
    return tolerating(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'], () => fs.readFileSync(tracefsPath(name), 'latin1'));
  } catch (error) {
    throw errorCode(error) === 'EPERM' ? new UserError(LOCKED_DOWN) : error;
  }
}

/** What `perf_event_open` knows a tracepoint or a kprobe event by. */
export function eventId(group: string, name: string): number | undefined {
  const id = readTracefs(`events/${group}/${name}/id`);
  return id === undefined ? undefined : Number(id);
}
