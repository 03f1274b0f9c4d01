// Run by a package's upgrade, to give every set a daemon of this release. The kernel engine's probes stay in meanwhile,
// and their records wait in the ring.
import '../../../support/base/quick-start';
import { causeOf } from '../../../support/base/errors';
import { printable } from '../../../support/base/text';
import { OWN_PROCESS_NAME } from '../../../engine/kernel/ebpf/layout';
import { StateDirectory } from '../state/directory';
import { withSession } from '../state/lifecycle';
import { Session } from '../state/session';
import { nameThreads } from '../../../support/system/processes';

function complain(message: string): void {
  console.error(`dprobes: ${printable(message)}`);
}

async function replaceDaemon({ live, daemon }: Session): Promise<void> {
  if (live.length === 0) return;
  await daemon.stop();
  await daemon.ask({ ask: 'sync' });
}

async function replaceDaemons(): Promise<void> {
  for (const directory of new StateDirectory().everySet()) {
    await withSession(directory, complain, replaceDaemon).catch((error: unknown) => {
      complain(`warning: the set ${directory.set} has no new daemon: ${causeOf(error)}`);
      process.exitCode = 1;
    });
  }
}

nameThreads(OWN_PROCESS_NAME);
replaceDaemons().catch((error: unknown) => {
  complain(causeOf(error));
  process.exitCode = 1;
});
