import { UserError, causeOf, errorCode } from '../base/errors';
import { printable } from '../base/text';
import { HEADER_FIELDS, LogField } from '../record/record';
import { Route } from './channel';
import { AbsentError } from './channels/descriptor';
import { QueuedSink } from './queued-sink';
import { Destination, LogTarget, Report, Settle, Sink } from './sink';
import { CapFor, SizeCap } from './size-cap';
import { fileRoute } from './targets/file';
import { isKernelLog, kernelLogRoute } from './targets/klog';
import { serialRoute } from './targets/serial';
import { systemLogRoute } from './targets/system-log';
import { traceRoute } from './targets/trace';

interface Target {
  route(path?: string, capFor?: CapFor): Route;
  /** Where it writes when given no path, for messages. */
  readonly usualPlace?: string;
  readonly fields?: readonly LogField[];
}

function linesRoute(path?: string, capFor?: CapFor): Route {
  return path === undefined || isKernelLog(path) ? kernelLogRoute(path) : fileRoute(path, capFor);
}

function serialTarget(port: string): Target {
  return { route: (path, capFor) => serialRoute(port, path, capFor), usualPlace: port };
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

function checkedRoute({ target, path, maxSize }: Destination, report: Report): Route {
  const capFor =
    maxSize === undefined ? undefined : (name: string, overhead = 0) => new SizeCap(name, maxSize - overhead, report);
  const route = TARGETS[target].route(path, capFor);
  if (capFor && !route.channel.cap) {
    throw new UserError('--max-size is for a file or a trace; name one with --log-to');
  }
  route.channel.check?.();
  return route;
}

function openRoute(destination: Destination, report: Report): Route {
  const route = checkedRoute(destination, report);
  try {
    route.channel.open();
  } catch (error) {
    if (!(error instanceof AbsentError)) throw error;
  }
  return route;
}

/** Throws a UserError for a destination that can never work. A receiver that is only absent may come later. */
export function openSink(destination: Destination, settle: Settle, report: Report): Sink {
  return explaining(destination, () => new QueuedSink(openRoute(destination, report), settle, report));
}

/** Refuses what `openSink` would, as far as that can be told with nothing made or written. */
export function checkDestination(destination: Destination): void {
  explaining(destination, () => checkedRoute(destination, () => undefined));
}

function explaining<T>(destination: Destination, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof UserError) && errorCode(error) === undefined) throw error;
    const place = printable(destination.path ?? TARGETS[destination.target].usualPlace ?? '');
    const remedy = error instanceof UserError ? '' : '; name another place with --log-to';
    throw new UserError(`cannot log to ${place}: ${causeOf(error)}${remedy}`);
  }
}
