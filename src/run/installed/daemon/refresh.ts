// The daemon's worker. Opening a session is what follows replaced files, and removes scripts that have stopped and a
// set whose time is up; the daemon then needs to see the result.
import '../../../support/base/quick-start';
import { causeOf } from '../../../support/base/errors';
import { OWN_PROCESS_NAME } from '../../../engine/kernel/ebpf/layout';
import { StateDirectory } from '../state/directory';
import { withSession } from '../state/lifecycle';
import { nameThreads } from '../../../support/system/processes';
import { log } from './log';

nameThreads(OWN_PROCESS_NAME);
withSession(StateDirectory.fromArguments(), log, async (session) => {
  if (session.live.length > 0) await session.tell({ ask: 'sync' });
}).catch((error: unknown) => {
  log(`cannot follow a replaced file or remove what has ended: ${causeOf(error)}`);
  process.exitCode = 1;
});
