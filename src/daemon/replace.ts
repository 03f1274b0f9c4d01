// Run by a package's upgrade: every set gets a daemon of this release. Its probes stay in, and their records wait in the ring.
import '../base/quick-start';
import { causeOf } from '../base/errors';
import { printable } from '../base/text';
import { OWN_PROCESS_NAME } from '../ebpf/layout';
import { StateDirectory } from '../state/directory';
import { Session } from '../state/session';
import { nameThreads } from '../system/processes';

function complain(message: string): void {
  console.error(`dprobes: ${printable(message)}`);
}

async function replaceDaemons(): Promise<void> {
  for (const directory of new StateDirectory().everySet()) {
    await Session.run(directory, complain, (session) => session.replaceDaemon()).catch((error: unknown) => {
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
