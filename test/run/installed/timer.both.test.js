const { expect } = require('chai');
const { setTimeout: pause } = require('node:timers/promises');
const { StateDirectory } = require('../../../dist/run/installed/state/directory');
const { localsOf } = require('../../../dist/run/installed/state/inspect');
const { disposeOfOthers, withSession } = require('../../../dist/run/installed/state/lifecycle');
const { readRegistry } = require('../../../dist/run/installed/state/registry');
const { needing, root } = require('../../helpers/needs');
const { daemonsOf, killDaemon, rpn, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root).describe('a set whose daemon is dead when its time is up', () => {
  const sandbox = useSandbox();
  const built = workers();

  it('stops running its handlers on time, and the next command ends it', async () => {
    const app = sandbox.copy(built, 'app');
    sandbox.write('a.rpn', rpn({ name: app, vars: 1 }, ['work', 'inc lv, 0']));
    const running = sandbox.start(app, ['1', '1', 'wait']);
    await running.line(/ready/);
    sandbox.ok('--insert', 'a.rpn', '--set', 'night', '--log-to', 'night.log', '--json', '--for', '1h');
    const directory = new StateDirectory('night', sandbox.stateDir);
    const [program] = readRegistry(directory).programs;
    await killDaemon(sandbox, 'night');
    // The command that moves the end would start a daemon, which might end the set before it could be killed.
    await withSession(directory, expect.fail, async (session) => {
      session.registry.endsAt = Date.now() + 1000;
      session.save();
      await disposeOfOthers(session);
    });
    const isCounted = async () => {
      await pause(10);
      const [before] = localsOf(directory, program);
      running.send();
      await running.line(/done/);
      return localsOf(directory, program)[0] > before;
    };
    while (await isCounted());
    expect(Date.now()).to.be.at.least(readRegistry(directory).endsAt - 5);
    expect(daemonsOf(sandbox)).to.eql([]);
    const [hits] = localsOf(directory, program);
    expect(sandbox.ok('--query', '--set', 'night')).to.include("the set's time was up");
    expect(sandbox.records('night.log').at(-1).summary.modules[0].probes[0].records).to.equal(Number(hits));
  });
});
