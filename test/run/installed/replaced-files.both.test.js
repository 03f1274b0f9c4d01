const { expect } = require('chai');
const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');
const { inGuest, needing, root } = require('../../helpers/needs');
const { codeByte, probesOf, rpn, until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root).describe('a probed file that changes', () => {
  const sandbox = useSandbox();
  const version = (number, ...flags) => compile('fixtures/version.c', ['-O1', `-DVERSION=${number}`, ...flags]);
  const [one, two, three] = [version(1), version(2), version(3, '-DWITHOUT_EXTRA')];

  const insert = (name, ...more) => {
    sandbox.write('a.rpn', rpn({ name, vars: 1 }, ['answer', 'opcode = 0xb8', 'inc lv, 0'], ...more));
    sandbox.ok('--insert', 'a.rpn', '--log-to', 'log');
  };
  const upgrade = (built, name) => fs.renameSync(sandbox.copy(built, 'new'), sandbox.path(name));
  const addressIn = (file) => `0x${/(\w+) T answer/.exec(sandbox.run('nm', [file]).stdout)[1]}`;

  /** Starts the program, and waits until the daemon, with no command to prompt it, has probed it. */
  async function startProbed(app) {
    const running = sandbox.start(app);
    const first = await running.line();
    const address = addressIn(app);
    await until(() => codeByte(running.pid, address) === 0xcc);
    return { running, first };
  }

  it('computes its new result after being overwritten, and is probed again', async () => {
    const app = sandbox.copy(one, 'app');
    insert(app);
    expect(sandbox.run(app).stdout).to.equal('1\n');
    expect(sandbox.run('sh', ['-c', 'cp "$0" app && ./app', two]).stdout).to.equal('2\n');
    const { running, first } = await startProbed(app);
    const before = probesOf(sandbox)[0].hits;
    running.send();
    expect([first, await running.line()]).to.eql(['2', '2']);
    expect(probesOf(sandbox)[0]).to.include({ status: 'ACTIVE', hits: before + 1 });
  });

  // The rest ask nothing new of the kernel, and the guest is slow.
  if (inGuest) return;

  it('is followed through an upgrade, while the old process stays probed', async () => {
    const app = sandbox.copy(one, 'app');
    insert(app, ['extra']);
    const old = sandbox.start(app);
    await old.line();
    upgrade(three, 'app');
    expect(probesOf(sandbox).map(({ status }) => status)).to.eql(['ACTIVE', 'INVALID OFFSET']);
    old.send();
    expect([await old.line(), sandbox.run(app).stdout]).to.eql(['1', '3\n']);
    const [{ local, probes }] = sandbox.json('--query', '--all').modules;
    expect([local, probes[0].hits, probes[0].records]).to.eql([['3'], 3, 3]);
  });

  it('is COMPILED until it exists, folders and links included', async () => {
    insert(sandbox.path('opt/current/app'));
    expect(probesOf(sandbox)[0].status).to.equal('COMPILED');
    const app = sandbox.copy(two, 'opt/v2/app');
    fs.symlinkSync('v2', sandbox.path('opt/current'));
    await startProbed(app);
    const [{ name, probes }] = sandbox.json('--query').modules;
    expect([name, probes.length]).to.eql([app, 1]);
  });

  it('delivers the first record of a place that only the new file has', async () => {
    sandbox.write('a.rpn', rpn({ name: sandbox.path('app') }, ['"[em][xa]*"'], ['answer', 'maxhits = 1']));
    sandbox.ok('--insert', 'a.rpn', '--log-to', 'log');
    const busy = sandbox.start('sh', ['-c', 'exec "$0" </dev/zero >/dev/null', sandbox.copy(one, 'new')]);
    await until(() => fs.readlinkSync(`/proc/${busy.pid}/exe`) === sandbox.path('new'));
    fs.renameSync(sandbox.path('new'), sandbox.path('app'));
    const answer = () => probesOf(sandbox).find(({ location }) => location === 'answer');
    await until(() => answer().hits === 1);
    expect(answer()).to.include({ number: 3, records: 1, dropped: 0 });
  });

  it('is still followed by name when its link leads to another file', async () => {
    for (const folder of ['v1', 'v2']) sandbox.copy(one, `${folder}/app`);
    fs.symlinkSync('v1', sandbox.path('current'));
    insert(sandbox.path('current/app'));
    const follower = sandbox.startDprobes('--follow', '--name', 'app', '--json');
    await follower.line(/following/, 'stderr');
    sandbox.run('ln', ['-sfn', 'v2', 'current']);
    expect(sandbox.json('--query').modules[0].name).to.equal(sandbox.path('v2/app'));
    sandbox.run(sandbox.path('current/app'));
    sandbox.ok('--remove', '--all');
    expect(JSON.parse(await follower.line())).to.include({ major: 0, minor: 0 });
  });

  it('never gets the PPDF of another build', () => {
    const app = sandbox.copy(one, 'app');
    sandbox.write('a.rpn', rpn({ name: app }, ['answer']));
    sandbox.ok('--build-ppdf', 'a.rpn');
    sandbox.ok('--apply-ppdf', 'a.rpn.ppdf', '--log-to', 'log');
    upgrade(two, 'app');
    expect(probesOf(sandbox)[0].status).to.equal('MISMATCH');
    sandbox.run(app);
    upgrade(one, 'app');
    expect(probesOf(sandbox)[0]).to.include({ status: 'ACTIVE', hits: 0 });
  });

  it('is refused while it is open for writing', () => {
    const app = sandbox.copy(one, 'app');
    const writer = fs.openSync(app, 'r+');
    expect(() => insert(app)).to.throw(/exited with 1:\n.*open for writing/);
    fs.closeSync(writer);
  });
});
