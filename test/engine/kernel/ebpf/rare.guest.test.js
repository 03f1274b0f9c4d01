// What needs cgroups of its own, or a tracepoint of the whole machine.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { expect } = require('chai');
const { linkFatalSignals } = require('../../../../dist/engine/kernel/recorder');
const { useRareProgram, valuesOf } = require('./rare');

// Starting a file takes long in the guest, so those that the host runs too are taken in here.
require('./choosing.test');
require('./recorder.test');

const CGROUPS = '/run/cgroups-of-services';

describe('services', () => {
  const { sandbox, loader, planFor } = useRareProgram();
  before(() => {
    fs.mkdirSync(CGROUPS, { recursive: true });
    execFileSync('busybox', ['mount', '-t', 'cgroup2', 'none', CGROUPS]);
  });
  after(() => execFileSync('busybox', ['umount', CGROUPS]));

  /** The cgroup is made for this one run, as for a service that restarts. */
  function runIn(cgroup, value) {
    fs.mkdirSync(`${CGROUPS}/${cgroup}`, { recursive: true });
    sandbox.run('busybox', [
      'sh',
      '-c',
      `echo 0 >${CGROUPS}/${cgroup}/cgroup.procs && exec ./rare list ${value} ${value}`,
    ]);
    fs.rmdirSync(`${CGROUPS}/${cgroup}`);
  }

  it('are told by their cgroup or unit, from the first hit after a restart', () => {
    const cgroups = [
      'system.slice/web-server.service',
      'system.slice/web-server.service',
      'system.slice/web-server.service/workers/a',
      'system.slice/web-server.service2',
      'system.slice/tenants.slice/web-server.service',
      'system.slice/box.scope/system.slice/web-server.service',
      'system.slice/web.service',
    ];
    const cases = [
      [{ unit: 'web-server' }, [0, 1, 2, 4]],
      [{ unit: 'tenants.slice' }, [4]],
      [{ cgroup: '/system.slice/web-server.service' }, [0, 1, 2]],
      [{ cgroup: '/sys/fs/cgroup/system.slice/box.scope/' }, [5]],
      [{ cgroup: '/', unit: 'web.service', comm: 'rare' }, [6]],
    ];
    const plan = planFor('at event; push arg, 1; log 1');
    const all = cases.map(([filter]) => loader(plan, { filter }).attachUprobes());
    cgroups.forEach(runIn);
    expect(all.map((loaded) => valuesOf(loaded))).to.deep.equal(cases.map(([, runs]) => runs.flatMap((n) => [n, n])));
  });

  it('have the flight recorder flushed when a signal kills one that has a record in it', () => {
    const loaded = loader(planFor('ring = 3; at event; record = ring; push arg, 1; log 1')).attachUprobes();
    loaded.own(linkFatalSignals(loaded.maps));
    sandbox.run('./rare', ['list', '1', '2']);
    expect(sandbox.run('./rare', ['list', 'k']).signal).to.equal('SIGKILL');
    expect(valuesOf(loaded)).to.deep.equal([]);
    sandbox.run('./rare', ['list', '3', '4', 'k']);
    expect(valuesOf(loaded)).to.deep.equal([2, 3, 4]);
  });
});
