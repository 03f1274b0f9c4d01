const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const { expect } = require('chai');
const { adoptOrphans } = require('../../../dist/engine/kernel/orphans');
const { ownChildren, pauseThread, statusField } = require('../../../dist/support/system/processes');

/** Blocks, so that Node cannot reap the process meanwhile. */
function awaitZombie(pid) {
  while (!statusField(pid, 'State').startsWith('Z')) pauseThread(1);
}

describe('adopting orphans', () => {
  let stop;
  afterEach(() => stop());

  it('reaps them, and leaves to Node the children that it started before or since', async () => {
    const exiting = (status) => spawn('sh', ['-c', `exit ${status}`], { stdio: 'ignore' });
    const earlier = exiting(3);
    stop = adoptOrphans();
    const later = exiting(4);
    // The shell's child outlives it.
    const orphan = Number(spawnSync('sh', ['-c', 'while kill -0 $$; do :; done 2>/dev/null & echo $!']).stdout);
    [earlier.pid, later.pid, orphan].forEach(awaitZombie);

    process.emit('SIGCHLD');
    expect(ownChildren()).to.include.members([earlier.pid, later.pid]).and.not.include(orphan);
    const ends = await Promise.all([earlier, later].map((child) => once(child, 'exit')));
    expect(ends.map(([status]) => status)).to.eql([3, 4]);
  });
});
