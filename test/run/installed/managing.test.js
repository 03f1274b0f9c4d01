const { expect } = require('chai');
const fs = require('node:fs');
const { needing, root } = require('../../helpers/needs');
const { daemonsOf, isMounted, killDaemon, probesOf, rpn, workers } = require('../../helpers/probing');
const { DPROBES, Sandbox, useSandbox } = require('../../helpers/sandbox');

needing(root).describe('managing inserted programs', () => {
  const sandbox = useSandbox();
  const built = workers();
  let app;
  beforeEach(() => (app = sandbox.copy(built, 'app')));

  const tryInsert = (source, ...options) => {
    sandbox.write('a.rpn', source);
    return sandbox.dprobes(
      '--insert',
      'a.rpn',
      '--json',
      ...(options.includes('--log-to') ? [] : ['--log-to', 'log']),
      ...options,
    );
  };
  const insert = (...args) => expect(tryInsert(...args)).to.include({ status: 0, stderr: '' });
  const counting = (location, variable = 0) => [location, `inc lv, ${variable}`, 'abort'];
  const locals = () => sandbox.json('--getvars', '--all').modules[0].local;
  const hits = () => Object.fromEntries(probesOf(sandbox).map(({ location, hits: count }) => [location, count]));

  it('refuses a second program for a module, by whatever path', () => {
    insert(rpn({ name: app }, ['work']));
    fs.symlinkSync(app, sandbox.path('alias'));
    const { status, stderr } = tryInsert(rpn({ name: './alias' }, ['other']));
    expect(stderr).to.include('--merge').and.include('--replace');
    expect(status).to.equal(1);
    expect(hits()).to.eql({ work: 0 });
  });

  it('merges: the newer probe wins its place, counters start again, and variables stay', () => {
    insert(rpn({ name: app, vars: 2 }, counting('work'), counting('other', 1)));
    sandbox.run(app, ['1', '5']);
    insert(rpn({ name: app, vars: 3 }, counting('work', 2), ['third']), '--merge');
    expect(hits()).to.eql({ other: 0, work: 0, third: 0 });
    sandbox.run(app, ['1', '7']);
    expect(locals()).to.eql(['5', '2', '7']);
    insert(rpn({ name: app, vars: 1 }, counting('other')), '-m');
    sandbox.run(app, ['1', '1']);
    expect(locals()).to.eql(['6', '2', '8']);
    expect(hits()).to.eql({ work: 1, third: 1, other: 1 });
  });

  it('replaces: new probes and variables, and the old records are delivered', () => {
    insert(rpn({ name: app, vars: 1 }, ['work', 'minor = 1', 'inc lv, 0']));
    sandbox.run(app, ['1', '2']);
    insert(rpn({ name: app, vars: 1 }, ['other', 'minor = 2', 'inc lv, 0']), '--replace');
    sandbox.run(app, ['1', '2']);
    expect([locals(), hits()]).to.eql([['1'], { other: 1 }]);
    expect(sandbox.records('log').map(({ minor }) => minor)).to.eql([1, 1, 2]);
  });

  const FAILURES = {
    'a source error': [['other', 'psh 1'], /a\.rpn:4:1: error/],
    'an unknown symbol': [['othre'], /other/],
    'a refused instruction': [['other', 'push 1', 'pop r, rax'], /a\.rpn:5:.*"pop r, rax" cannot run/],
    'no probe that applies': [['other', 'opcode = 0x01'], /none of the new probes.*\n.*MISMATCH/],
    'a log that cannot be opened': [['other'], /no such file/, '--log-to', 'missing/log'],
    'an unknown group': [['other'], /no group "x"/, '--group', 'x'],
  };
  it('keeps the old program whole when a replacement fails', () => {
    insert(rpn({ name: app, vars: 1 }, counting('work')));
    const pins = fs.readdirSync(sandbox.path('state/bpf'));
    sandbox.run(app);
    for (const [what, [probe, cause, ...options]] of Object.entries(FAILURES)) {
      const { status, stderr } = tryInsert(rpn({ name: app }, probe), '--replace', ...options);
      expect(stderr, what).to.match(cause);
      expect(status, what).to.equal(1);
      expect(fs.readdirSync(sandbox.path('state/bpf')), what).to.have.members(pins);
    }
    sandbox.run(app);
    expect([locals(), hits()]).to.eql([['2'], { work: 2 }]);
  });

  it('leaves nothing behind when a first insert fails late', () => {
    expect(tryInsert(rpn({ name: app }, ['work']), '--log-to', 'missing/log').status).to.equal(1);
    expect([daemonsOf(sandbox), isMounted(sandbox)]).to.eql([[], false]);
  });

  it('gives each probe its state, applies the others, and lists only the active ones without --all', () => {
    const { status, stderr } = tryInsert(
      rpn({ name: app }, ['work', 'opcode = 0x01'], ['other+1'], ['third', 'remove'], ['main']),
    );
    expect(stderr)
      .to.match(/work: MISMATCH/)
      .and.match(/other\+1: INVALID OFFSET/);
    expect(status).to.equal(3);
    sandbox.run(app);
    sandbox.run(app);
    expect(probesOf(sandbox).map((probe) => `${probe.status} ${probe.hits}`)).to.eql([
      'MISMATCH 0',
      'INVALID OFFSET 0',
      'REMOVED 1',
      'ACTIVE 2',
    ]);
    expect(sandbox.json('--query').modules[0].probes.map(({ number }) => number)).to.eql([4]);
    expect(sandbox.ok('-qax')).to.match(/main +0x[0-9a-f]+ +0x[0-9a-f]{2} +ACTIVE +2 +2/);
  });

  it('skips the opcode check when told to', () => {
    insert(rpn({ name: app }, ['work', 'opcode = 0x01']), '--dont-verify-opcodes');
    expect(probesOf(sandbox)[0].status).to.equal('ACTIVE');
  });

  it('names the last fault', () => {
    insert(rpn({ name: app }, ['work', 'push 8', 'push mem, u8']));
    sandbox.run(app);
    expect(sandbox.ok('--query', '--all', '--extended')).to.include('last fault INVALID_ADDR(0x8, 0x0)');
  });

  it('applies only the groups and types asked for', () => {
    const probes = [
      ['work', 'group = a', 'type = x'],
      ['other', 'group = a', 'type = y'],
      ['third', 'group = b', 'type = x'],
      ['main'],
    ];
    const source = rpn({ name: app, groupdef: 'a, b', typedef: 'x y' }, ...probes);
    insert(source, '--group', 'A');
    expect(hits()).to.have.keys('work', 'other');
    insert(source, '--replace', '--group', 'a,b', '--type', 'x');
    expect(hits()).to.have.keys('work', 'third');
  });

  it('shows the variables that are asked for', () => {
    insert(rpn({ name: app, vars: 3, gvars: 2 }, ['work', 'inc lv, 1', 'dec lv, 2', 'inc gv, 1', 'abort']));
    sandbox.run(app);
    const local = ['0', '1', String(2n ** 64n - 1n)];
    expect(sandbox.json('-g', '-a')).to.eql({ global: ['0', '1'], modules: [{ name: app, local }] });
    expect(sandbox.json('-g', '-n', 'app', '--local', '-i', '1-9')).to.eql({
      first: 1,
      modules: [{ name: app, local: local.slice(1) }],
    });
    expect(sandbox.json('-g', '-a', '--global', '--reset')).to.eql({ global: ['0', '1'] });
    expect(sandbox.ok('-g', '-a', '-e', '1')).to.equal(`${app}\n  lv[1] = 1 (0x1)\nglobal\n  gv[1] = 0 (0x0)\n`);
  });

  it('loses no inc to --reset', async () => {
    insert(rpn({ name: app, vars: 1 }, counting('work')));
    const running = sandbox.start(app, ['2', '4000', 'wait']);
    let total = 0;
    for (let round = 0; round < 4; round++) {
      for (let each = 0; each < 3; each++) running.send();
      total += Number(sandbox.json('--getvars', '--all', '--reset').modules[0].local[0]);
    }
    await running.finish();
    expect(total + Number(locals()[0])).to.equal(4 * 3 * 2 * 4000);
  });

  it('finds a program by any of its names, shares globals, and removes by glob', () => {
    const [twin, second] = [sandbox.copy(built, 'sub/app'), sandbox.copy(built, 'second')];
    for (const name of [app, twin, './second']) insert(rpn({ name, gvars: 1 }, ['work', 'inc gv, 0', 'abort']));
    for (const each of [app, twin, second]) sandbox.run(each);
    const named = (name, options) => sandbox.run(process.execPath, [DPROBES, '-q', '--json', '-n', name], options);
    const found = (...args) => JSON.parse(named(...args).stdout).modules.map(({ name }) => name);
    expect([found('sub/../app'), found('./second', { cwd: '/' }), found('second', { cwd: '/' })]).to.eql([
      [app],
      [second],
      [second],
    ]);
    expect(named('app', { cwd: '/' }).stderr).to.include('could mean');
    expect(named('nothing')).to.include({ status: 1 });
    sandbox.ok('--remove', '--name', 'a*');
    expect(sandbox.json('--getvars', '--all')).to.eql({ global: ['3'], modules: [{ name: second, local: [] }] });
  });

  it('keeps two state directories apart', async () => {
    const another = new Sandbox();
    another.open();
    try {
      insert(rpn({ name: app, vars: 1 }, counting('work')));
      another.ok('--insert', sandbox.path('a.rpn'), '--log-to', 'log');
      sandbox.run(app);
      another.ok('--remove', '--all');
      sandbox.run(app);
      expect(locals()).to.eql(['2']);
    } finally {
      await another.close();
    }
  });

  it('delivers at --remove the records made while the daemon was dead', async () => {
    insert(rpn({ name: app }, ['work']));
    await killDaemon(sandbox);
    sandbox.run(app, ['2', '50']);
    sandbox.ok('--remove', '--name', app);
    expect(sandbox.records('log')).to.have.length(100);
  });

  it('counts as dropped what a full ring cannot take', async () => {
    insert(rpn({ name: app, logmax: 9000 }, ['work', 'log 1000']), '--log-to', '/dev/null');
    await killDaemon(sandbox);
    sandbox.run(app, ['1', '3000']);
    const [{ hits: count, records, dropped }] = probesOf(sandbox);
    expect([count, records + dropped]).to.eql([3000, 3000]);
    expect(dropped).to.be.within(500, 1500);
  });

  it('prints records as they come, until the probes are removed', async () => {
    insert(rpn({ name: app, major: 4 }, ['work', 'push r, rsi', 'log 1']));
    const [json, text] = [
      sandbox.startDprobes('--follow', '--json'),
      sandbox.startDprobes('--follow', '--name', 'app'),
    ];
    for (const follower of [json, text]) await follower.line(/following/, 'stderr');
    sandbox.run(app, ['1', '2']);
    expect([JSON.parse(await json.line()).data, JSON.parse(await json.line()).data]).to.eql([
      '0000000000000000',
      '0100000000000000',
    ]);
    expect(await text.line()).to.include('dprobes(4,0)');
    sandbox.ok('--remove', '--all');
    expect([await json.ended, await text.ended]).to.eql([0, 0]);
    expect(sandbox.records('log')).to.have.length(2);
  });

  it('shows the plan of a dry run, and changes nothing', () => {
    const { status, stdout } = tryInsert(rpn({ name: app }, ['work'], ['other+1']), '--dry-run');
    expect(JSON.parse(stdout).modules[0].probes.map((probe) => probe.status)).to.eql(['READY', 'INVALID OFFSET']);
    expect(status).to.equal(3);
    expect(fs.readdirSync(sandbox.dir)).to.have.members(['app', 'a.rpn']);
  });

  it('refuses a state directory that others can write', () => {
    fs.mkdirSync(sandbox.stateDir);
    fs.chmodSync(sandbox.stateDir, 0o777);
    expect(tryInsert(rpn({ name: app }, ['work'])).stderr).to.include('other users can write');
    expect(fs.readdirSync(sandbox.stateDir)).to.eql([]);
  });

  it("leaves the daemon none of the caller's descriptors", () => {
    sandbox.write('a.rpn', rpn({ name: app }, ['work']));
    const locked = ['-c', '{ flock 200 && "$@"; } 200>lock', 'bash', process.execPath, DPROBES];
    expect(sandbox.run('bash', [...locked, '--insert', 'a.rpn', '--log-to', 'log']).status).to.equal(0);
    expect(sandbox.run('flock', ['--nonblock', 'lock', 'true']).status).to.equal(0);
  });

  it('says at --remove how many records were not delivered', () => {
    sandbox.run('mkfifo', ['unread']);
    insert(rpn({ name: app }, ['work']), '--log-to', 'unread');
    sandbox.run(app, ['1', '10000']);
    const { status, stderr } = sandbox.dprobes('--remove', '--all');
    expect(status).to.equal(0);
    expect(stderr).to.match(/warning: \d+ records of .*app were dropped/);
  });

  it('logs neither into the probed file nor into the probe file', () => {
    for (const log of ['app', 'a.rpn']) {
      const { status, stderr } = tryInsert(rpn({ name: app }, ['work']), '--log-to', log);
      expect(status).to.equal(1);
      expect(stderr).to.include('would be appended to');
    }
  });

  it('deletes no file of the state directory that is not its own', () => {
    sandbox.write('state/parts/notes', 'mine');
    fs.chmodSync(sandbox.stateDir, 0o700);
    insert(rpn({ name: app }, ['work']));
    sandbox.ok('--remove', '--all');
    expect(fs.readdirSync(sandbox.path('state/parts'))).to.eql(['notes']);
  });

  it('lets commands run side by side', async () => {
    const names = [0, 1, 2, 3].map((index) => sandbox.copy(built, `app${index}`));
    const inserts = names.map((name) =>
      sandbox.startDprobes('-i', sandbox.write(`${name}.rpn`, rpn({ name }, ['work'])), '--log-to', 'log'),
    );
    expect(await Promise.all(inserts.map(({ ended }) => ended))).to.eql([0, 0, 0, 0]);
    expect([probesOf(sandbox).length, daemonsOf(sandbox).length]).to.eql([4, 1]);
  });
});
