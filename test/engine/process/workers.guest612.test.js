// From Linux 6.4 on, vhost's workers are threads of the process that owns the device, as in QEMU.
const { expect } = require('chai');
const { threadIds } = require('../../../dist/support/system/processes');
const { loadModule } = require('../../lang/tapset/running');
const { fixture, useRoot } = require('./user');

const MODULES = ['net/tun', 'net/tap', 'vhost/vhost_iotlb', 'vhost/vhost', 'vhost/vhost_net'];

describe('a process that has a vhost worker', () => {
  const user = useRoot();
  const built = fixture('unusual', ['-static']);
  before(() => MODULES.forEach((name) => loadModule(`drivers/${name}`)));

  it('is probed with --pid', async () => {
    const module = user.sandbox.copy(built);
    const target = user.start(module, ['vhost']);
    expect([await target.line(), threadIds(target.pid).length]).to.deep.equal(['ready 0', 2]);
    const probes = [['site', 'inc lv, 0', 'abort']];
    const command = user.startProbing({ module, probes, options: ['--extended'], target: target.pid });
    await command.line(/probing/, 'stderr');
    target.send();
    expect([await target.finish(), await command.ended]).to.deep.equal([0, 0]);
    expect(user.results().probes[0]).to.include({ hits: 1, note: 'jump' });
  });
});
