const { expect } = require('chai');
const fs = require('node:fs');
const { needing, root } = require('../../helpers/needs');
const { codeByte, daemonsOf, isMounted, killDaemon, leftovers, rpn, until, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root).describe('probe sets', () => {
  const sandbox = useSandbox();
  const built = workers();
  let app;
  beforeEach(() => {
    app = sandbox.copy(built, 'app');
    sandbox.write('a.rpn', rpn({ name: app, vars: 1, gvars: 1 }, ['work', 'inc lv, 0', 'inc gv, 0']));
  });

  const insertIn = (set, ...options) =>
    sandbox.ok('--insert', 'a.rpn', '--set', set, '--log-to', `${set}.log`, ...options);
  const hasEnded = (set) =>
    daemonsOf(sandbox, set).length === 0 && fs.readdirSync(sandbox.path(`state/set-${set}`)).join() === 'ended.json';

  it('have programs, variables and logs of their own on one module', () => {
    insertIn('default', '--json');
    sandbox.run(app, ['1', '2']);
    insertIn('ann', '--json');
    insertIn('bob', '--json');
    sandbox.run(app, ['1', '3']);
    sandbox.ok('--remove', '--set', 'bob');
    expect(sandbox.json('--getvars')).to.eql({ global: ['5'], modules: [{ name: app, local: ['5'] }] });
    expect(sandbox.dprobes('--remove', '--all')).to.include({
      status: 0,
      stderr: 'dprobes: other sets have probes, which --set reaches: ann\n',
    });
    sandbox.run(app, ['1', '4']);
    expect(sandbox.json('--getvars', '--set', 'ann')).to.eql({ global: ['7'], modules: [{ name: app, local: ['7'] }] });
    sandbox.ok('--remove', '--all-sets');
    expect(['default', 'ann', 'bob'].map((set) => sandbox.records(`${set}.log`).length)).to.eql([5, 7, 3]);
    expect(leftovers(sandbox)).to.eql([]);
  });

  it('end on time under a new daemon, and write their counters', async () => {
    insertIn('night', '--json', '--for', '1h');
    const running = sandbox.start(app, ['1', '6', 'wait']);
    running.send();
    await running.line(/done/);
    const { endsAt, modules } = sandbox.json('--query', '--set', 'night');
    expect(Date.parse(endsAt) - Date.now()).to.be.within(3_000_000, 3_600_000);

    sandbox.write('b.rpn', rpn({ name: sandbox.copy(built, 'twin') }, ['work']));
    const earliest = Date.now() + 1500;
    const { stderr } = sandbox.dprobes('-i', 'b.rpn', '--set=night', '--log-to=night.log', '--json', '--for=1.5s');
    expect(stderr).to.include(`and with it the probes on ${app}`);
    await killDaemon(sandbox, 'night');
    sandbox.ok('--query', '--set', 'night');
    await until(() => hasEnded('night'));
    expect(Date.now()).to.be.at.least(earliest);

    const lines = sandbox.records('night.log');
    expect(lines).to.have.length(7);
    expect(lines[6].summary.modules[0].probes[0]).to.include({ hits: 6, records: 6 });
    expect([isMounted(sandbox), codeByte(running.pid, modules[0].probes[0].address) === 0xcc]).to.eql([false, false]);
    expect(sandbox.ok('--query', '--set', 'night')).to.include("the set's time was up");
    sandbox.ok('--remove', '--set', 'night');
    expect(leftovers(sandbox)).to.eql([]);
  });

  it('end with no command given, and leave a table in a text log', async () => {
    insertIn('brief', '--for', '200ms');
    await until(() => hasEnded('brief'));
    expect(sandbox.read('brief.log')).to.match(/time of set brief was up at .*\n.*\n.* hits .*\n.* work +ACTIVE +0 /);
  });

  it('keep their time when a later insert fails, or names none', () => {
    insertIn('night', '--for', '10h');
    const { endsAt } = sandbox.json('--query', '--set', 'night');
    const failed = sandbox.dprobes('-i', 'a.rpn', '--set', 'night', '--replace', '--for', '1s', '--log-to', 'no/log');
    expect(failed.status).to.equal(1);
    const { stderr } = sandbox.dprobes('-i', 'a.rpn', '--set', 'night', '--replace', '--log-to', 'log');
    expect(stderr).to.equal(`dprobes: set night ends at ${endsAt}, and these probes with it\n`);
  });
});
