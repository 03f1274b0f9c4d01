// When a unit or a login ends, systemd kills all that is left in its cgroup, and the daemon must outlive both.
import fs from 'node:fs';
import path from 'node:path';
import { causeOf } from '../../../support/base/errors';
import { log } from './log';

const SYSTEMD_IS_RUNNING = '/run/systemd/system';
/** Where systemd keeps track of processes: with cgroup v2 alone, with both versions, and with v1. */
const HIERARCHIES = ['/sys/fs/cgroup', '/sys/fs/cgroup/unified', '/sys/fs/cgroup/systemd'];
const MEMBERS = 'cgroup.procs';

/** Moves this process to a cgroup of its own, without asking systemd, which may not answer early in a boot. */
export function leaveUnit(): void {
  if (!fs.existsSync(SYSTEMD_IS_RUNNING)) return;
  try {
    for (const hierarchy of HIERARCHIES.filter((each) => fs.existsSync(path.join(each, MEMBERS)))) {
      const own = path.join(hierarchy, 'dprobes');
      fs.mkdirSync(own, { recursive: true });
      fs.writeFileSync(path.join(own, MEMBERS), String(process.pid));
    }
  } catch (error) {
    log(`cannot move to a cgroup of our own (${causeOf(error)}), so this daemon ends with the unit that started it`);
  }
}
