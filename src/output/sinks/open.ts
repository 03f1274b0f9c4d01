import { UserError, causeOf, isExpected } from '../../support/base/errors';
import { printable } from '../../support/base/text';
import { HEADER_FIELDS, LogField } from '../record/record';
import { Encoding, Route } from './channel';
import { AbsentError } from './channels/descriptor';
import { channelTo } from './channels/path';
import { appendRecord, recordLayout } from './format';
import { QueuedSink } from './queued-sink';
import { Destination, LogTarget, Report, Settle, Sink } from './sink';
import { CapFor, SizeCap } from './size-cap';
import { isKernelLog, kernelLogRoute } from './targets/klog';
import { serialRoute } from './targets/serial';
import { systemLogRoute } from './targets/system-log';
import { traceRoute } from './targets/trace';

interface Target {
  route(path?: string, capFor?: CapFor): Route;
  /** Where it writes when given no path, for messages. */
  readonly defaultName?: string;
  readonly fields?: readonly LogField[];
}

const LINES: Encoding = {
  append: (out, record) => appendRecord(out, record),
  layoutOf: (origin) => recordLayout(origin),
  appendLine: (out, text) => out.utf8(`${text}\n`),
};

function linesRoute(path?: string, capFor?: CapFor): Route {
  if (path === undefined || isKernelLog(path)) return kernelLogRoute(path);
  return { channel: channelTo(path, capFor), encoding: LINES };
}

function serialTarget(port: string): Target {
  return { route: (path, capFor) => serialRoute(port, path, capFor), defaultName: port };
}

const TARGETS: Record<LogTarget, Target> = {
  FILE: { route: linesRoute },
  KLOG: { route: linesRoute, defaultName: '/dev/kmsg' },
  COM1: serialTarget('/dev/ttyS0'),
  COM2: serialTarget('/dev/ttyS1'),
  LTT: { route: traceRoute, fields: HEADER_FIELDS },
  EVL: { route: systemLogRoute, defaultName: 'the system log' },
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

/** Refuses what `openSink` would, as far as that can be told without creating or writing anything. */
export function checkDestination(destination: Destination): void {
  explaining(destination, () => checkedRoute(destination, () => undefined));
}

function explaining<T>(destination: Destination, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!isExpected(error)) throw error;
    const name = printable(destination.path ?? TARGETS[destination.target].defaultName ?? '');
    const remedy = error instanceof UserError ? '' : '; name another place with --log-to';
    throw new UserError(`cannot log to ${name}: ${causeOf(error)}${remedy}`);
  }
}
