// Takes out the jumps and breakpoints that stay in a target when the command, tracer and watchdog were all killed.
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { UserError, causeOf } from '../../support/base/errors';
import { RunOptions } from '../engine';
import { missingHelper, startHelper } from '../helper';
import { cannotTrace } from '../rights';
import { compilePrograms } from './compiled';
import { errorOf, onMessages } from './messages';
import { Session } from './session';
import { SharedMemory } from './shared-memory';
import { tracerImage } from './tracer-image';

const OPTIONS: RunOptions = { fields: [], stopCpus: false, allowCrashDump: false };

interface Cleaned {
  /** By process, how many jumps and breakpoints came out. */
  readonly counts: ReadonlyMap<number, number>;
  readonly failures: readonly UserError[];
}

/** The tracer needs no plan for this, since each of our code areas in a process lists the bytes that were replaced. */
export async function removeLeftovers(pids: readonly number[]): Promise<Cleaned> {
  const missing = missingHelper();
  if (missing) throw new UserError(missing);
  const shared = new SharedMemory([]);
  const programs = compilePrograms({ plans: [], options: OPTIONS }, [], shared);
  const session = new Session([], shared, tracerImage(programs, [], shared, OPTIONS, false));
  const counts = new Map<number, number>();
  const failures: UserError[] = [];
  try {
    const child = startHelper(['clean', 3, ...pids], ['ignore', 'ignore', 2, session.fd, 'pipe', shared.fd, shared.fd]);
    onMessages(child.stdio[4] as Readable, ({ what, first, second }) => {
      if (what === 'cleaned') counts.set(first, second);
      if (what === 'cannot-trace') failures.push(cannotTrace(second, 'pid'));
      if (what === 'failed') failures.push(new UserError(`the tracer failed: ${causeOf(errorOf(first))}`));
    });
    await once(child, 'close');
    if (!session.isClean && failures.length === 0)
      failures.push(new UserError('the tracer died; run the command again'));
    return { counts, failures };
  } finally {
    session.close();
    shared.close();
  }
}
