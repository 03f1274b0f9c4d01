// Takes out of processes what a run has left there whose processes were all killed.
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { UserError, causeOf } from '../base/errors';
import { RunOptions } from '../engine/engine';
import { Board } from './board';
import { compilePrograms } from './compiled';
import { missingHelper, startHelper } from '../engine/helper';
import { errorOf, onMessages } from './messages';
import { cannotTrace } from '../engine/rights';
import { Session } from './session';
import { tracerImage } from './tracer-image';

const OPTIONS: RunOptions = { fields: [], stopCpus: false, allowCrashDump: false };

export interface Cleaned {
  /** By process, how many jumps and breakpoints came out. */
  readonly counts: ReadonlyMap<number, number>;
  readonly failures: readonly UserError[];
}

/** The tracer needs no plan for this, since our memory in a process lists what it has replaced. */
export async function removeLeftovers(pids: readonly number[]): Promise<Cleaned> {
  const missing = missingHelper();
  if (missing) throw new UserError(missing);
  const board = new Board([]);
  const programs = compilePrograms({ plans: [], options: OPTIONS }, [], board);
  const session = new Session([], board, tracerImage(programs, [], board, OPTIONS, false));
  const [counts, failures] = [new Map<number, number>(), [] as UserError[]];
  try {
    const child = startHelper(['clean', 3, ...pids], ['ignore', 'ignore', 2, session.fd, 'pipe', board.fd, board.fd]);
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
    board.close();
  }
}
