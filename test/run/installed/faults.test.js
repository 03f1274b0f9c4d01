const { expect } = require('chai');
const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const {
  accountedFor,
  daemonsOf,
  killDaemon,
  leftovers,
  probesOf,
  rpn,
  until,
  workers,
} = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root, program('unshare', 'util-linux')).describe('inserted probes under faults', () => {
  const mounts = [];
  afterEach(() => {
    for (const folder of mounts.splice(0)) sandbox.run('umount', ['--lazy', folder]);
  });
  const sandbox = useSandbox();
  const [built, terminal] = [workers(), compile('output/sinks/fixtures/terminal.c')];
  const perByte = compile('fixtures/version.c', ['-DVERSION=1']);
  let app;
  beforeEach(() => (app = sandbox.copy(built, 'app')));

  const logging = (name) => sandbox.write('a.rpn', rpn({ name }, ['work', 'push r, rsi', 'log 1']));
  const insert = (log, ...options) => sandbox.ok('--insert', logging(app), '--json', '--log-to', log, ...options);

  function mount(folder, ...args) {
    fs.mkdirSync(sandbox.path(folder), { recursive: true });
    expect(sandbox.run('mount', [...args, folder])).to.include({ status: 0, stderr: '' });
    mounts.push(folder);
  }

  /** The probe's counters, once the log has taken or lost each record. */
  async function settled() {
    let probe;
    await until(() => {
      [probe] = probesOf(sandbox);
      return accountedFor(probe) === probe.hits;
    });
    return probe;
  }

  /** Gives what it said. The daemon's log stays, since it says what went wrong. */
  async function removeWithNothingAlive() {
    await killDaemon(sandbox);
    const { status, stderr } = sandbox.dprobes('--remove', '--all');
    expect(status, stderr).to.equal(0);
    expect(leftovers(sandbox).filter((name) => name !== 'daemon.log')).to.eql([]);
    return stderr;
  }

  it('20 commands at once take their turns', async () => {
    const copies = [0, 1, 2, 3].map((index) => sandbox.copy(built, `app${index}`));
    const inserting = (name) => ['-i', sandbox.write(`${name}.rpn`, rpn({ name }, ['work'])), '--log-to', 'log'];
    const commands = copies.flatMap((name) => [
      inserting(name),
      [...inserting(app), '--replace'],
      [...inserting(name), '--set', 'brief'],
      ['--remove', '--set', 'brief'],
      ['--query', '--set', name === copies[0] ? 'brief' : 'default'],
    ]);
    const started = commands.map((args) => sandbox.startDprobes(...args));
    expect(await Promise.all(started.map(({ ended }) => ended))).to.eql(commands.map(() => 0));

    sandbox.ok('--remove', '--set', 'brief');
    for (const each of [app, ...copies]) sandbox.run(each, ['1', '2']);
    expect(probesOf(sandbox).map(({ records }) => records)).to.eql([2, 2, 2, 2, 2]);
    expect(daemonsOf(sandbox)).to.have.length(1);
    await removeWithNothingAlive();
  });

  it('a full disk under the log and the state refuses changes, but never the removal of everything', async () => {
    mount('state', '-t', 'tmpfs', '-o', 'size=64k,mode=700', 'small');
    insert('state/log');
    sandbox.run(app, ['1', '5000']);
    const { hits, records, dropped } = await settled();
    expect([hits, records, dropped > 0]).to.eql([5000, sandbox.records('state/log').length, true]);

    expect(() => sandbox.write('state/filler', Buffer.alloc(65536))).to.throw('ENOSPC');
    const { status, stderr } = sandbox.dprobes('--insert', 'a.rpn', '--replace', '--log-to', 'log');
    expect(stderr).to.match(new RegExp(`^dprobes: cannot write ${sandbox.stateDir}/.*: no space left on device\n$`));
    expect([status, probesOf(sandbox)[0].hits]).to.eql([1, 5000]);

    await killDaemon(sandbox);
    expect(sandbox.dprobes('--remove', '--all')).to.include({
      status: 0,
      stderr: `dprobes: warning: ${dropped} records of ${app} were dropped, not delivered\n`,
    });
    expect(leftovers(sandbox).filter((name) => !/log|filler/.test(name))).to.eql(['a mount']);
    expect(fs.readFileSync('/proc/self/mountinfo', 'utf8')).not.to.include(`${sandbox.stateDir}/bpf`);
  });

  it('a stalled serial line holds up neither the program nor the removal', async () => {
    const line = await sandbox.start(terminal, ['capture']).line();
    insert(line, '--log-target', 'COM1');
    expect(sandbox.run(app, ['1', '5000']).status).to.equal(0);
    const { hits, dropped } = await settled();
    expect([hits, dropped > 0]).to.eql([5000, true]);
    expect(await removeWithNothingAlive()).to.include(`${dropped} records of ${app} were dropped`);
  });

  it('a closed pipe loses only what comes after it, and ends a follower quietly', async () => {
    sandbox.run('mkfifo', ['pipe']);
    const end = fs.openSync(sandbox.path('pipe'), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    insert('pipe');
    sandbox.run(app, ['1', '3']);
    expect(await settled()).to.include({ records: 3, dropped: 0 });
    fs.closeSync(end);

    const follower = sandbox.startDprobes('--follow');
    await follower.line(/following/, 'stderr');
    follower.child.stdout.destroy();
    sandbox.run(app, ['1', '40']);
    expect(await follower.ended).to.equal(0);
    expect(await settled()).to.include({ records: 3, dropped: 40 });
    await removeWithNothingAlive();
  });

  it("a log's receiver that runs the probed code does not feed itself", async () => {
    const reader = sandbox.copy(perByte);
    sandbox.run('mkfifo', ['pipe']);
    const receiver = sandbox.start('sh', ['-c', `exec ${reader} <>pipe`]);
    await receiver.line();
    sandbox.ok('--insert', sandbox.write('a.rpn', rpn({ name: reader }, ['answer'])), '--json', '--log-to', 'pipe');
    sandbox.run(reader);
    // It answers each byte of the record.
    for (let count = 0; count < 30; count++) await receiver.line();
    expect(await settled()).to.include({ hits: 1, records: 1 });
  });

  it('a target that crashes amid its hits has its records delivered', async () => {
    insert('log');
    const running = sandbox.start('sh', ['-c', 'ulimit -c 0; exec ./app 4 1000000']);
    await until(() => fs.statSync(sandbox.path('log')).size > 0);
    running.child.kill('SIGSEGV');
    expect(await running.ended).to.equal('SIGSEGV');
    const { records } = await settled();
    await removeWithNothingAlive();
    expect(sandbox.records('log')).to.have.length(records);
  });

  it('a damaged list of programs is refused, but for the removal of everything', async () => {
    insert('log');
    for (const damage of ['{"version":1,"programs":[{', 'null', '{"version":2,"programs":[{}]}']) {
      sandbox.write('state/programs.json', damage);
      expect(sandbox.dprobes('--query').stderr).to.include('is damaged; "dprobes --remove --all" takes');
    }
    expect(await removeWithNothingAlive()).to.include('the list of programs is damaged');
  });

  it("a container's process, on an overlay and with ids of its own, is probed under the id that we see", async () => {
    sandbox.copy(built, 'image/app');
    for (const folder of ['upper', 'work', 'merged']) fs.mkdirSync(sandbox.path(folder));
    const script =
      'mount -t overlay -o lowerdir=image,upperdir=upper,workdir=work none merged && exec merged/app 1 2 wait';
    const container = sandbox.start('unshare', ['--mount', '--pid', '--fork', '--kill-child', 'sh', '-c', script]);
    await container.line(/ready/);
    const pid = Number(fs.readFileSync(`/proc/${container.pid}/task/${container.pid}/children`, 'utf8'));

    for (const name of [`/proc/${pid}/root${sandbox.path('merged/app')}`, 'image/app']) {
      sandbox.write('log', '');
      sandbox.ok('--insert', logging(name), '--json', '--log', 'PID', '--log-to', 'log');
      container.send();
      await container.line(/done/);
      await settled();
      await removeWithNothingAlive();
      expect(
        sandbox.records('log').map((record) => record.pid),
        name,
      ).to.eql([pid, pid]);
    }
  });
});
