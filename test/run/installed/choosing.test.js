const { expect } = require('chai');
const fs = require('node:fs');
const { needing, root } = require('../../helpers/needs');
const { codeByte, leftovers, probesOf, rpn, until, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root).describe('choosing what is probed', () => {
  const sandbox = useSandbox();
  const built = workers();
  let app;
  beforeEach(() => (app = sandbox.copy(built, 'app')));

  const LOG = ['--json', '--log-to', 'log'];
  const hits = () => Object.fromEntries(probesOf(sandbox).map(({ location, hits: count }) => [location, count]));
  const grouped = (header, ...probes) => rpn({ name: app, groupdef: 'a, b', typedef: 'x, y', ...header }, ...probes);

  function buildPpdf(name, source) {
    fs.mkdirSync(sandbox.path('ppdf.d'), { recursive: true });
    sandbox.ok('--build-ppdf', sandbox.write('source.rpn', source), '-o', `ppdf.d/${name}`);
  }

  it('removes a group or type, breakpoints and all, while the others count on', async () => {
    const probes = [
      ['work', 'group = a', 'type = x'],
      ['other', 'group = b', 'type = x'],
      ['third', 'group = b', 'type = y'],
    ];
    sandbox.ok('--insert', sandbox.write('a.rpn', grouped({}, ...probes)), ...LOG);
    const addresses = probesOf(sandbox).map(({ address }) => address);
    const running = sandbox.start(app, ['1', '2', 'wait']);
    const round = () => (running.send(), running.line(/done/));
    await round();
    sandbox.ok('--remove', '--group', 'B', '--type', 'x');
    await round();
    expect(hits()).to.eql({ work: 4, third: 2 });
    await until(() => codeByte(running.pid, addresses[1]) !== 0xcc);
    expect([addresses[0], addresses[2]].map((address) => codeByte(running.pid, address))).to.eql([0xcc, 0xcc]);

    expect(sandbox.dprobes('--remove', '--group', 'b', '--type', 'x').stderr).to.include('no inserted probe is of');
    sandbox.ok('--insert', sandbox.write('b.rpn', rpn({ name: app }, ['main'])), '--merge', ...LOG);
    expect(hits()).to.have.keys('work', 'third', 'main');
    sandbox.ok('--insert', 'a.rpn', '--replace', ...LOG);
    sandbox.ok('--remove', '--name', 'app', '--type', 'x,y');
    expect([leftovers(sandbox), sandbox.records('log').length]).to.eql([[], 7]);
  });

  it('leaves out a probe that is off by default until its group is asked for', () => {
    sandbox.write('a.rpn', grouped({}, ['work'], ['other', 'group = a', 'default = off']));
    sandbox.ok('--insert', 'a.rpn', ...LOG);
    expect(hits()).to.have.keys('work');
    sandbox.ok('--insert', 'a.rpn', '--merge', '--group', 'a', ...LOG);
    expect(hits()).to.have.keys('work', 'other');

    buildPpdf('off.ppdf', grouped({ default: 'off' }, ['third', 'group = b']));
    const remedy = 'every probe is off by default; switch some on with --group, which takes b';
    expect(sandbox.dprobes('--insert', 'source.rpn', ...LOG)).to.include({ status: 1, stderr: `dprobes: ${remedy}\n` });
    const { status, stderr } = sandbox.dprobes('--apply-ppdf', 'ppdf.d/off.ppdf', ...LOG);
    expect([status, stderr]).to.eql([0, `dprobes: nothing is applied: ${remedy}\n`]);
  });

  it("applies a directory past its bad files, merges one module's, and can do so again", () => {
    fs.mkdirSync(sandbox.path('ppdf.d'));
    sandbox.ok('--apply-ppdf', 'ppdf.d', ...LOG);
    sandbox.write('ppdf.d/0.ppdf', 'damaged');
    expect(sandbox.dprobes('--apply-ppdf', 'ppdf.d', ...LOG).status).to.equal(1);

    sandbox.write('ppdf.d/README', 'no PPDF');
    buildPpdf('1.ppdf', rpn({ name: app }, ['work']));
    buildPpdf('2.ppdf', grouped({}, ['other'], ['third', 'group = a', 'default = off']));
    const { status, stderr } = sandbox.dprobes('--apply-ppdf', 'ppdf.d', ...LOG);
    expect(stderr).to.match(/^dprobes: .*0\.ppdf.*\n$/);
    expect(status).to.equal(3);

    fs.rmSync(sandbox.path('ppdf.d/0.ppdf'));
    sandbox.ok('--apply-ppdf', 'ppdf.d', '--replace', ...LOG);
    sandbox.run(app, ['1', '2']);
    expect(hits()).to.eql({ work: 2, other: 1 });
    sandbox.ok('--apply-ppdf', 'ppdf.d/', '--replace', '--group', 'a', ...LOG);
    expect(hits()).to.have.keys('third');
  });

  it('keeps to the processes of a name, also in a new build of the file', () => {
    sandbox.ok('--insert', sandbox.write('a.rpn', rpn({ name: app }, ['work'])), '--comm', 'w*r', ...LOG);
    fs.symlinkSync(app, sandbox.path('worker'));
    for (const total of [5, 10]) {
      sandbox.run(app, ['1', '3']);
      sandbox.run(sandbox.path('worker'), ['1', '5']);
      expect(hits()).to.eql({ work: total });
      fs.renameSync(sandbox.copy(built, 'new'), app);
      sandbox.ok('--query');
    }
  });

  it('checks the log in a dry run, and makes none', () => {
    const dryRun = (log) => sandbox.dprobes('--insert', 'a.rpn', '--dry-run', '--log-to', log);
    sandbox.write('a.rpn', rpn({ name: app }, ['work']));
    const { status, stderr } = dryRun('missing/log');
    expect(stderr).to.match(/cannot log to .*missing\/log: no such file/);
    expect([status, dryRun('log').status]).to.eql([1, 0]);
    expect(fs.readdirSync(sandbox.dir)).to.have.members(['app', 'a.rpn']);
  });
});
