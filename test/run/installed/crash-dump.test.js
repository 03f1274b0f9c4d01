const { expect } = require('chai');
const { spawnSync } = require('node:child_process');
const path = require('node:path');
const { needing, program } = require('../../helpers/needs');
const { workers } = require('../../helpers/probing');

const ROOT = path.join(__dirname, '../../..');

// It has a guest of its own, since that guest does not survive.
needing(program('qemu-system-x86_64', 'qemu-system-x86'), program('busybox', 'busybox-static')).describe(
  'exit 2',
  () => {
    const built = workers();

    it('delivers its record, then crashes the kernel', function () {
      this.timeout(600_000);
      const script = `cp '${built}' /run/app
      printf 'name = /run/app\\nmajor = 9\\noffset = other\\nopcode = any\\nexit 2\\n' >/run/a.rpn
      node bin/dprobes.js --insert /run/a.rpn --allow-crash-dump --log-to /dev/console -- /run/app
      echo survived`;
      const { status, stdout, stderr } = spawnSync('scripts/guest.sh', [script], { cwd: ROOT, encoding: 'utf8' });
      expect(stderr).to.match(/dprobes\(9,0\)[^]*Kernel panic - not syncing: sysrq triggered crash/);
      expect([status, stdout.includes('survived')]).to.eql([125, false]);
    });
  },
);
