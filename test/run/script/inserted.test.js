// Scripts in the dprobes command: built into a PPDF, scoped, and inserted for good.
const fs = require('node:fs');
const { expect } = require('chai');
const { StateDirectory } = require('../../../dist/run/installed/state/directory');
const { DaemonClient } = require('../../../dist/run/installed/state/daemon-client');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { useSandbox, jsonLines } = require('../../helpers/sandbox');

const counting = (label) => `global n
  probe begin { println("${label} begins") }
  probe process("./workers").function("step") { n++ }
  probe procfs("n").read { $value = sprint(n); println("read ", n) }
  probe procfs("n").write { exit() }
  probe end { println("${label} ends at ", n) }`;

describe('a script in dprobes', () => {
  const sandbox = useSandbox();
  const workers = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread']);
  const LOG = ['--log-to', 'log', '--json'];
  const textOf = (records) => records.map(({ text = '' }) => text).join('');
  const logged = () => textOf(sandbox.records('log'));
  const work = (calls) => sandbox.run('./workers', ['1', String(calls)]);
  const procfsFile = () => sandbox.path('state/procfs-count.stp/n');

  beforeEach(() => {
    sandbox.copy(workers);
    sandbox.write('count.stp', counting('first'));
  });

  it('is built into a PPDF, which runs without its source', () => {
    sandbox.ok('--build-ppdf', 'count.stp');
    fs.rmSync(sandbox.path('count.stp'));
    const units = jsonLines(sandbox.ok('--dump', 'count.stp.ppdf', '--json'));
    expect(units.map(({ version, script, modtype }) => [version, script, modtype])).to.eql([
      [2, 'count.stp', 'host'],
      [2, 'count.stp', 'user'],
    ]);
    const command = ['sh', '-c', './workers 2 3; exit 7'];
    const { status, stdout } = sandbox.dprobes('--apply-ppdf', 'count.stp.ppdf', '--json', '--', ...command);
    expect([status, textOf(jsonLines(stdout))]).to.eql([7, 'first begins\nfirst ends at 6\n']);
  });

  it('takes arguments, globals, a library and guru mode when it is built', () => {
    sandbox.write('lib/twice.stp', 'function twice(n) { return 2 * n }');
    const script = `global start probe process("./workers").function(@1) { $key = twice($2) + start }
      probe process("./workers").function(@1).return { println($return) }`;
    sandbox.write('set.stp', script);
    sandbox.ok('--build-ppdf', 'set.stp', 'step', '20', '-G', 'start=3', '-I', 'lib', '--guru');
    expect(
      textOf(jsonLines(sandbox.ok('--apply-ppdf', 'set.stp.ppdf', '--json', '--', './workers', '1', '1'))),
    ).to.equal('44\n');
  });

  needing(root).describe('inserted', () => {
    it('runs in two sets at once, limited to a name, and ends with its set', async () => {
      fs.linkSync(sandbox.path('workers'), sandbox.path('others'));
      sandbox.ok('--insert', 'count.stp', '--set', 'all', '--log-to', 'all', '--json');
      sandbox.ok('--insert', 'count.stp', '--set', 'few', '--comm', 'oth*', ...LOG);
      work(3);
      sandbox.run('./others', ['1', '2']);
      sandbox.ok('--remove', '--set', 'all');
      expect(textOf(sandbox.records('all'))).to.equal('first begins\nfirst ends at 5\n');

      const follower = sandbox.startDprobes('--follow', '--set', 'few');
      await follower.line(/following/, 'stderr');
      sandbox.write('brief.stp', 'probe never {}');
      sandbox.ok('--insert', 'brief.stp', '--set', 'few', '--for', '1s', '--log-to', 'brief');
      await follower.line(/first ends at 2/);
      expect(await follower.ended).to.equal(0);
      expect(logged()).to.equal('first begins\nfirst ends at 2\n');
    });

    it('runs beside a probe file, outlives the daemon, and ends when it is replaced or removed', async () => {
      sandbox.write('plain.rpn', 'name = ./workers\nvars = 1\noffset = step\nopcode = any\ninc lv, 0\nabort\n');
      sandbox.ok('--insert', 'count.stp', ...LOG);
      sandbox.ok('--insert', 'plain.rpn', ...LOG);
      work(3);
      expect(fs.readFileSync(procfsFile(), 'utf8')).to.equal('3');

      const { pid } = await new DaemonClient(new StateDirectory(undefined, sandbox.stateDir)).ask({ ask: 'flush' });
      process.kill(pid, 'SIGKILL');
      work(2);
      const { modules } = sandbox.json('--query', '--name', 'count');
      expect(modules.map(({ name }) => name)).to.eql(['count.stp', `count.stp: ${sandbox.path('workers')}`]);
      expect(modules[0].declared).to.eql([{ name: 'n', type: 'number', value: '5' }]);
      expect(fs.readFileSync(procfsFile(), 'utf8')).to.equal('5');

      sandbox.write('count.stp', counting('second'));
      expect(sandbox.dprobes('--insert', 'count.stp', ...LOG).stderr).to.contain('--replace');
      sandbox.ok('--insert', 'count.stp', '--replace', ...LOG);
      work(1);
      expect(sandbox.ok('--getvars', '--name', 'count.stp')).to.contain('n = 1 ');
      sandbox.ok('--remove', '--name', 'count.stp');
      expect(logged()).to.equal('first begins\nread 3\nread 5\nfirst ends at 5\nsecond begins\nsecond ends at 1\n');
      expect(sandbox.json('--getvars', '--all').modules.map(({ local }) => local)).to.eql([['6']]);
      expect(fs.existsSync(procfsFile())).to.equal(false);
    });

    it('is followed by its name, and takes itself out at exit()', async () => {
      sandbox.ok('--insert', 'count.stp', ...LOG);
      const follower = sandbox.startDprobes('--follow', '--name', 'count.stp');
      await follower.line(/following/, 'stderr');
      work(4);
      fs.writeFileSync(procfsFile(), 'stop');
      await follower.line(/first ends at 4/);
      expect(await follower.ended).to.equal(0);
      expect(fs.readdirSync(sandbox.stateDir)).to.eql([]);
    });

    it('fails, and leaves nothing, if a begin handler fails', () => {
      sandbox.write('bad.stp', 'probe begin { error("no luck") } probe error { println("cleaned up") }');
      const { status, stderr } = sandbox.dprobes('--insert', 'bad.stp', ...LOG);
      expect([status, stderr]).to.eql([1, 'dprobes: bad.stp has failed: no luck\n']);
      expect(logged()).to.match(/^\[error\] no luck\n.*cleaned up\n$/s);
      expect(fs.readdirSync(sandbox.stateDir)).to.eql([]);
    });
  });
});
