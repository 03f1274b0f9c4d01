// What the tracer says through its socket: `Session::tell` in native/tracer.
import path from 'node:path';
import { causeOf } from '../base/errors';
import { Refusal } from '../program/binding';
import { SystemError } from '../system/native';
import { TracerRefusal } from './session';

export interface Message {
  readonly what: string;
  readonly first: number;
  readonly second: number;
}

export function parseMessage(line: string): Message {
  const [what, first, second] = line.split(' ');
  return { what, first: Number(first), second: Number(second) };
}

export function errorOf(errno: number): SystemError {
  return new SystemError('the tracer', -errno);
}

export const REFUSALS: Readonly<Record<TracerRefusal, Refusal>> = {
  mismatch: {
    status: 'MISMATCH',
    cause: "the process's code there differs from the file, as it does under another probe; remove that probe first",
  },
  unwritable: {
    status: 'EXCLUDED REGION',
    cause: "the kernel does not let us write to the process's code; use the kernel engine, as root",
  },
  noDebugRegister: {
    status: 'DEBUG REG UNAVAIL',
    cause: 'the kernel has no debug register left for the thread; remove another watchpoint',
  },
};

/** The line for a message that only informs. */
export function noticeOf({ what, first: pid, second }: Message): string | undefined {
  switch (what) {
    case 'stopped': {
      const where = second === pid ? 'at the probe' : `with thread ${second} at the probe`;
      return `process ${pid} is stopped ${where}; debug it with "gdb -p ${pid}", or let it go with "kill -CONT ${pid}"`;
    }
    case 'core':
      return `wrote the core of process ${pid} to ${path.resolve(`core.${pid}${second === 0 ? '' : `.${second}`}`)}`;
    case 'cannot-dump':
      return `cannot write the core of process ${pid} in ${process.cwd()}: ${causeOf(errorOf(second))}`;
    case 'privileged':
      return `process ${pid} starts a set-uid or otherwise privileged program, and goes on with no probes; to probe it, run as root`;
    case 'unprivileged':
      return `process ${pid} starts a set-uid program, which gets no privileges while it is traced; run as root`;
    case 'unreadable':
      return `process ${pid} runs a program that we may not read, and has no probes; to probe it, run as root`;
    case 'recovered':
      return 'the tracer died; its probes are out, and the target goes on without them';
    default:
      return undefined;
  }
}
