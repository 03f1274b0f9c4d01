// Uprobes are on a file, and so can reach processes that nobody has asked about.
const fs = require('node:fs');
const { expect } = require('chai');
const { inGuest, needing, root } = require('../../helpers/needs');
const { codeByte, rpn, stateOf, until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { attach, fixture, probe, runOf, summaryOf } = require('./support');

needing(root).describe('a --pid run on the kernel engine', () => {
  const sandbox = useSandbox();
  const built = fixture('handover', '-pthread');

  async function start(app) {
    const running = sandbox.start(app);
    await running.line(/ready/);
    return Object.assign(running, { call: () => (running.send('c'), running.line(/done/)) });
  }

  it('puts no breakpoint into another process, and outlasts the main thread of its own', async () => {
    const app = sandbox.copy(built, 'app');
    const [target, earlier] = [await start(app), await start(app)];
    const command = await attach(sandbox, target.pid, app, [['work']]);
    const later = await start(app);
    const address = `0x${/(\w+) T work/.exec(sandbox.run('nm', [app]).stdout)[1]}`;
    expect([target, earlier, later].map(({ pid }) => codeByte(pid, address) === 0xcc)).to.eql([true, false, false]);
    await target.call();
    target.send('m');
    await command.line(/has ended, by which the kernel knew the process; the probes on .* are in again/, 'stderr');
    await target.call();
    expect([await target.finish(), await command.ended]).to.eql([0, 0]);
    expect(summaryOf(sandbox).probes[0]).to.include({ status: 'ACTIVE', hits: 2 });
  });

  it('leaves no breakpoint in a process whose main thread has ended', async () => {
    const app = sandbox.copy(built, 'app');
    const target = await start(app);
    const [thread] = fs.readdirSync(`/proc/${target.pid}/task`).filter((id) => Number(id) !== target.pid);
    const address = `0x${/(\w+) T work/.exec(sandbox.run('nm', [app]).stdout)[1]}`;
    const original = codeByte(thread, address);
    const command = await attach(sandbox, target.pid, app, [['work']]);
    await target.call();
    target.send('m');
    await command.line(/are in again/, 'stderr');
    await target.call();
    command.child.kill('SIGINT');
    expect([await command.ended, codeByte(thread, address)]).to.eql([0, original]);
    await target.call();
    expect(await target.finish()).to.equal(0);
  });

  if (inGuest) return;

  it('finds a process that has no main thread, and follows it through an exec', async () => {
    const app = sandbox.copy(built, 'app');
    const target = await start(app);
    target.send('m');
    await until(() => stateOf(target.pid) === 'Z');
    const command = await attach(sandbox, target.pid, app, [['work']]);
    await target.call();
    target.send('x');
    await target.line(/ready/);
    await target.call();
    target.send('x');
    await target.line(/ready/);
    await command.line(/are in again/, 'stderr');
    await target.call();
    expect([await target.finish(), await command.ended]).to.eql([0, 0]);
    expect(summaryOf(sandbox).probes[0].hits).to.equal(3);
  });
});

if (!inGuest) {
  needing(root).describe('a program that copies its code', () => {
    const sandbox = useSandbox();
    const built = fixture('copier');
    const WARNING = /^dprobes: warning: .*app can copy its code to huge pages.*dies of SIGTRAP/;

    it('is spared by a default run, even one that has no jumps', () => {
      const app = sandbox.copy(built, 'app');
      expect(probe(sandbox, app, [['answer']], 'default')).to.include({ status: 0, stdout: '42\n', engine: 'process' });
      sandbox.env.DPROBES_JUMP = '0';
      expect(probe(sandbox, app, [['answer']], 'default')).to.include({ status: 0, stdout: '42\n', engine: 'process' });
    });

    it('is spared by a run on another process', async () => {
      const app = sandbox.copy(built, 'app');
      await attach(sandbox, sandbox.start('cat').pid, app, [['answer']]);
      expect(sandbox.run(app)).to.include({ status: 0, stdout: '42\n' });
    });

    it('is warned of where uprobes go into every process', () => {
      const app = sandbox.copy(built, 'app');
      expect(sandbox.dprobes(...runOf(sandbox, app, [['answer']]), '--', 'true').stderr).to.match(WARNING);
      const file = sandbox.write('b.rpn', rpn({ name: app }, ['answer']));
      expect(sandbox.dprobes('--insert', file, '--log-to', 'inserted').stderr).to.match(WARNING);
      expect(sandbox.run(app).signal).to.equal('SIGTRAP');
    });
  });
}
