// What the kernel gets wrong about probes on a `nop`: USDT semaphores, and the red zone.
const { expect } = require('chai');
const { overwritesRedZone, redZoneRefusals } = require('../../../dist/engine/kernel/red-zone');
const { build, planOf } = require('./kernel-probes/support');
const { file, needing, program, root } = require('../../helpers/needs');
const { probesOf, rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { fixture, probe } = require('./support');

const GATED = ['usdt:app:gated'];

needing(root, program('ld.lld', 'lld'), file('/usr/include/x86_64-linux-gnu/sys/sdt.h', 'systemtap-sdt-dev')).describe(
  'a USDT semaphore',
  () => {
    const sandbox = useSandbox();
    const shared = fixture('gated', '-fuse-ld=lld');
    const separate = fixture('gated', '-fuse-ld=lld', '-Wl,-z,separate-loadable-segments');

    it('in a page that lld also maps for RELRO is raised by a default run, with jumps or without', () => {
      const app = sandbox.copy(shared, 'app');
      const script = sandbox.write('a.stp', 'probe process.mark("gated") { println($arg1) }');
      expect(sandbox.stap(['-c', app, script]).stdout.split('\n')).to.have.members(['42', '1', '']);
      sandbox.env.DPROBES_JUMP = '0';
      const { stdout, engine, probes } = probe(sandbox, app, [GATED], 'default');
      expect([stdout, engine, probes[0].hits]).to.eql(['1\n', 'process', 1]);
    });

    it('in such a page is refused by the kernel engine, with a remedy that works', () => {
      const app = sandbox.copy(shared, 'app');
      const inserted = sandbox.dprobes('--insert', sandbox.write('b.rpn', rpn({ name: app }, GATED)), '--log-to', 'b');
      expect(inserted.stderr).to.match(/EXCLUDED REGION.*-z,separate-loadable-segments/);
      expect([inserted.status, probesOf(sandbox)[0].status]).to.eql([3, 'EXCLUDED REGION']);
      const { stdout, probes } = probe(sandbox, sandbox.copy(separate, 'relinked'), [GATED]);
      expect([stdout, probes[0].hits]).to.eql(['1\n', 1]);
    });

    it('is shared with a plain probe on the same nop', () => {
      const app = sandbox.copy(separate, 'app');
      const [, address] = /Location: (\w+)/.exec(sandbox.run('readelf', ['-n', app]).stdout);
      const { stdout, probes } = probe(sandbox, app, [[address], GATED]);
      expect([stdout, ...probes.map(({ hits }) => hits)]).to.eql(['1\n', 1, 1]);
    });
  },
);

needing(root).describe('a 5-byte nop', () => {
  const sandbox = useSandbox();
  const built = fixture('red-zone');
  const PROBES = [['kept'], ['kept+10'], ['kept+15']];

  it('is refused inside a function, and only there, on a kernel that turns its uprobe into a call', () => {
    const plan = planOf(build(sandbox, rpn({ name: sandbox.copy(built) }, ...PROBES)));
    expect([...redZoneRefusals(plan, () => true).keys()]).to.eql([1]);
    expect(redZoneRefusals(plan, () => false).size).to.equal(0);
  });

  it('never costs the function its red zone on this kernel', () => {
    const { stdout, probes } = probe(sandbox, sandbox.copy(built), PROBES);
    expect([stdout, ...probes.map(({ hits }) => hits)]).to.eql(['10\n', 4, overwritesRedZone() ? 0 : 4, 4]);
  });
});
