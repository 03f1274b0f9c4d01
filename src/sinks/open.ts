import { UserError, causeOf, errorCode } from '../base/errors';
import { HEADER_FIELDS, LogField } from '../record/record';
import { Route } from './channel';
import { AbsentError } from './channels/descriptor';
import { QueuedSink } from './queued-sink';
import { Destination, LogTarget, Settle, Sink } from './sink';
import { fileRoute } from './targets/file';
import { isKernelLog, kernelLogRoute } from './targets/klog';
import { serialRoute } from './targets/serial';
import { systemLogRoute } from './targets/system-log';
import { traceRoute } from './targets/trace';

interface Target {
  route(path?: string): Route;
  /** Where it writes when given no path, for messages. */
  readonly usualPlace?: string;
  readonly fields?: readonly LogField[];
}

function linesRoute(path?: string): Route {
  return path === undefined || isKernelLog(path) ? kernelLogRoute(path) : fileRoute(path);
}

function serialTarget(port: string): Target {
  return { route: (path) => serialRoute(port, path), usualPlace: port };
}

const TARGETS: Record<LogTarget, Target> = {
  FILE: { route: linesRoute },
  KLOG: { route: linesRoute, usualPlace: '/dev/kmsg' },
  COM1: serialTarget('/dev/ttyS0'),
  COM2: serialTarget('/dev/ttyS1'),
  LTT: { route: traceRoute, fields: HEADER_FIELDS },
  EVL: { route: systemLogRoute, usualPlace: 'the system log' },
};

const FILLED_AS: Partial<Record<LogField, LogField>> = { TID: 'PID', TIME: 'TSC' };

/** The header fields that an engine must fill for this target, and to show what `--log` asks. */
export function fieldsNeededBy(target: LogTarget, asked: readonly LogField[] = []): LogField[] {
  return [...new Set([...(TARGETS[target].fields ?? []), ...asked.map((field) => FILLED_AS[field] ?? field)])];
}

function openRoute({ target, path }: Destination): Route {
  const route = TARGETS[target].route(path);
  try {
    route.channel.open();
  } catch (error) {
    if (!(error instanceof AbsentError)) throw error;
  }
  return route;
}

/** Throws a UserError for a destination that can never work. A receiver that is only absent may come later. */
export function openSink(destination: Destination, settle: Settle, report: (message: string) => void): Sink {
  return explaining(destination, () => new QueuedSink(openRoute(destination), settle, report));
}

/** Refuses what `openSink` would, as far as that can be told with nothing made or written. */
export function checkDestination({ target, path }: Destination): void {
  explaining({ target, path }, () => TARGETS[target].route(path));
}

function explaining<T>(destination: Destination, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof UserError) && errorCode(error) === undefined) throw error;
    const place = destination.path ?? TARGETS[destination.target].usualPlace;
    const remedy = error instanceof UserError ? '' : '; name another place with --log-to';
    throw new UserError(`cannot log to ${place}: ${causeOf(error)}${remedy}`);
  }
}
