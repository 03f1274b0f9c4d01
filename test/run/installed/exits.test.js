const { expect } = require('chai');
const fs = require('node:fs');
const { needing, program, root } = require('../../helpers/needs');
const { probesOf, rpn, stateOf, until, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root, program('gdb')).describe('exit n in the kernel engine', () => {
  const sandbox = useSandbox();
  const built = workers();
  const insert = (app, facility) =>
    sandbox.dprobes(
      '--insert',
      sandbox.write('a.rpn', rpn({ name: app }, ['other', `exit ${facility}`])),
      '--log-to',
      'log',
    );
  const gdb = (...args) =>
    sandbox.run('gdb', ['-nx', '-batch', '-ex', 'bt 1', '-ex', 'print/x (long)marker', ...args]).stdout;

  it('1 stops the process for a debugger', async () => {
    const app = sandbox.copy(built);
    insert(app, 1);
    const running = sandbox.start(app);
    await until(() => stateOf(running.pid) === 'T');
    expect(probesOf(sandbox)[0].records).to.equal(1);
    expect(sandbox.read('state/daemon.log')).to.include(`gdb -p ${running.pid}`);
    expect(gdb('-p', String(running.pid))).to.match(/#0 .* in other/);
    running.child.kill('SIGCONT');
    expect([await running.line(), await running.ended]).to.eql(['done 4', 0]);
  });

  it('3 dumps its core, and lets it go on', () => {
    const app = sandbox.copy(built);
    insert(app, 3);
    const { pid, stdout, status } = sandbox.run(app);
    expect([stdout, status]).to.eql(['done 4\n', 0]);
    expect(gdb(app, sandbox.path(`state/cores/core.${pid}`)))
      .to.match(/#0 .* in other/)
      .and.include('= 0x1234');
  });

  it('2 is refused without --allow-crash-dump', () => {
    const { status, stderr } = insert(sandbox.copy(built), 2);
    expect(stderr).to.match(/"exit 2" cannot run.*--allow-crash-dump/);
    expect([status, fs.existsSync(sandbox.stateDir)]).to.eql([1, false]);
  });
});
