// The messages that the tracer sends through its socket, with `Session::tell` in native/tracer, and their wording.
import os from 'node:os';
import path from 'node:path';
import { Readable } from 'node:stream';
import { causeOf } from '../../support/base/errors';
import { cannotTrace } from '../rights';
import { Refusal } from '../../model/program/binding';
import { SystemError } from '../../support/system/native';
import { OBSTACLE_NAMES, TracerObstacle, TracerRefusal } from './session';

export interface Message {
  readonly what: string;
  readonly first: number;
  readonly second: number;
}

export function onMessages(socket: Readable, receive: (message: Message) => void): void {
  let rest = '';
  socket.on('data', (chunk: Buffer) => {
    const lines = (rest + chunk.toString('latin1')).split('\n');
    rest = lines.pop() ?? '';
    for (const [what, first, second] of lines.map((line) => line.split(' '))) {
      receive({ what, first: Number(first), second: Number(second) });
    }
  });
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
  shadowStack: {
    status: 'EXCLUDED REGION',
    cause:
      'the process may have a shadow stack, so "return" or "seterrno" would kill it; start it without SHSTK in GLIBC_TUNABLES',
  },
};

/** Why a site that could have had a jump had a breakpoint in some process. */
export const OBSTACLES: Readonly<Record<TracerObstacle, string>> = {
  seccomp:
    'the process has a seccomp filter that is not known to allow the calls that set a jump up; root can read the filter to check',
  processor: 'the processor or the kernel does not let a process read its gs base',
  shadowStack: 'the process may have a shadow stack',
  ownGs: 'the process uses the gs register itself',
  noMemory: 'the memory that a jump needs could not be mapped in the process',
  changed: "the process's code around it differs from the file, or the process has discarded that page",
  interrupted: 'a signal handler was running, and might have returned into the bytes of a jump',
  faulted: 'an instruction that the jump had replaced faulted',
  otherUser: 'the processes belong to several users, and the variables are mapped only into those of one',
};

/** Indexed by `SlowPathCause` in native/tracer/session/session.h. */
const SLOW_PATHS = [
  'its seccomp filter is not known to allow the calls that we would make in it; root can read the filter',
  'we cannot hook the few calls that we must see, since it makes them outside glibc, or a probe is in the way',
  'it ignores SIGTRAP',
  'it single-steps itself',
];

/** Why the tracer has begun to stop a process at its records or its system calls. */
export function slowPathOf({ what, first: pid, second }: Message): string | undefined {
  if (what === 'no-ring')
    return `each record stops process ${pid}: its limit on address space or locked memory leaves no room for our ring`;
  const obstacle = what === 'no-jump' ? OBSTACLE_NAMES[second] : undefined;
  const cause = what === 'slow' ? SLOW_PATHS[second] : obstacle && OBSTACLES[obstacle];
  return cause && `process ${pid} stops at each system call: ${cause}`;
}

/** Indexed by `Unprotected` in native/tracer/control/notices.h. */
const UNPROTECTED = [
  'its seccomp filter is not known to allow the calls that set our SIGTRAP handler up; root can read the filter',
  'our SIGTRAP handler could not be set up in it; use the kernel engine, as root',
  'a handler has faulted on a bad address, and only the tracer hides such a fault; test the address first',
  'it sets its own action for SIGTRAP while other threads may reach a breakpoint',
  'it touches a watchpoint while it blocks SIGTRAP',
];

/** `errno` is the one with which the tracer gave up, or 0 for an internal error. */
export function failureOf(errno: number): string {
  if (errno === 0) return 'the tracer failed with an internal error; please report it';
  const remedy = errno === os.constants.errno.EMFILE ? '; raise the limit with "ulimit -n"' : '';
  return `the tracer failed: ${causeOf(errorOf(errno))}${remedy}`;
}

export function patchesText(count: number): string {
  return count === 1 ? '1 jump or breakpoint' : `${count} jumps or breakpoints`;
}

/** The text for a message that only informs the user, and needs no action of ours. */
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
    case 'cannot-trace-child':
      return `${cannotTrace(pid, 'pid').message}; it has no probes`;
    case 'closed':
      return `process ${pid} is not dumpable, so hits of its jumps are not seen and its probes cannot come out; to probe it, run as root`;
    case 'cannot-lock':
      return `mlockall has failed in process ${pid}, since the probes take ${second} KiB of its limit; raise "ulimit -l", or use --engine kernel`;
    case 'little-space':
      return `process ${pid} has little address space left, and the probes take ${second} KiB of it; raise its limit, or use --engine kernel`;
    case 'gave-way':
      return `process ${pid} starts a program that may use ptrace, so it and any other such go on with no probes; to probe them, use --engine kernel`;
    case 'in-the-way':
      return `process ${pid} may use ptrace, as debuggers and LeakSanitizer do, which fails while we trace it; root's kernel engine allows it`;
    case 'unguarded':
      return `process ${pid} may die if our tracer is killed with "kill -9": ${UNPROTECTED[second]}`;
    case 'untraced':
      return `process ${pid} starts a child with CLONE_UNTRACED, which a hit may crash or hold up; use the kernel engine, as root`;
    case 'no-errno':
      return `seterrno finds no __errno_location in process ${pid}; a static program needs that symbol, so use an unstripped copy`;
    case 'unsampled':
      return `a thread of process ${pid} cannot be sampled, so the profile leaves it out: ${causeOf(errorOf(second))}; run as root`;
    case 'small-samples':
      return `with so many threads, a sample holds less of the stack, so deep stacks may be cut short; raise "ulimit -l", or use root's kernel engine`;
    case 'spoiled':
      return 'a probed process has overwritten the memory that it shares with us, so the counts may be wrong';
    case 'leftovers':
      return `a killed run has left ${patchesText(second)} in process ${pid}, where no new probe can go; remove what it left with "dprobes --remove --pid ${pid} --children"`;
    case 'recovered':
      return 'the tracer died; its probes are out, and the target goes on without them';
    default:
      return undefined;
  }
}
