const fs = require('node:fs');
const { expect } = require('chai');
const { statusField } = require('../../../dist/support/system/processes');
const { until, stateOf } = require('../../helpers/probing');
const { useOrdinaryUser, fixture } = require('./user');

const SCOPE = '/proc/sys/kernel/yama/ptrace_scope';

describe('the process engine where Yama allows only ancestors to trace', () => {
  const user = useOrdinaryUser();
  const built = fixture('busy');
  let scope;
  before(() => {
    scope = fs.readFileSync(SCOPE);
    fs.writeFileSync(SCOPE, '1');
  });
  after(() => fs.writeFileSync(SCOPE, scope));

  it('probes a command, explains why --pid is refused, and cleans up after a killed tracer', async () => {
    const module = user.sandbox.copy(built);
    const probes = [['site', 'abort']];
    const stranger = user.start(module, ['0']);
    await stranger.line(/ready/);
    expect(user.probe({ module, probes, target: stranger.pid }).stderr).to.match(/Yama .*ptrace_scope is 1\); use/);

    const command = user.startProbing({ module, probes, target: [module, '2', 'sigtrap'], log: 'second' });
    const pid = Number((await command.line(/ready/)).split(' ')[1]);
    command.send();
    await command.line(/wrong 0/);
    await until(() => stateOf(pid) === 'S');
    process.kill(Number(statusField(pid, 'TracerPid')), 'SIGKILL');
    await command.line(/the tracer died/, 'stderr');
    command.send();
    expect(await command.line()).to.equal('wrong 0, traps 0, handler own');
    expect(await command.finish()).to.equal(42);
    expect(user.results('second').probes[0].hits).to.be.above(0);
  });
});
