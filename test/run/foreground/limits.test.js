// Limits on memory and files: a target's, which our mappings count against, and our own.
const { expect } = require('chai');
const { useOrdinaryUser } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, program, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { DPROBES, LAUNCHERS, useSandbox } = require('../../helpers/sandbox');

const prlimit = program('prlimit', 'util-linux');
const frugal = (...flags) => compile('run/foreground/fixtures/frugal.c', ['-O1', '-g', ...flags]);
const COUNT = ['work', 'inc lv, 0', 'abort'];
const LOG = ['work', 'push arg, 1', 'log 1'];
const USUAL_LOCK_LIMIT = ['prlimit', `--memlock=${8 << 20}`];

needing(prlimit).describe("a target's limits on memory", () => {
  const user = useOrdinaryUser();
  const built = frugal();
  let module;
  beforeEach(() => (module = user.sandbox.copy(built)));

  it('leave room for a counter', () => {
    const target = [...USUAL_LOCK_LIMIT, module, 'lock', 'limit', 'allocate'];
    const ended = user.probe({ module, probes: [COUNT], target });
    expect(ended).to.deep.include({ stdout: 'lock ok\nlimit ok\nallocate ok\n', stderr: '' });
    expect(ended.local[0]).to.equal('4');
  });

  const LATE = {
    'the target locks its memory': [USUAL_LOCK_LIMIT, ['lock', 'future']],
    'the target limits its address space': [[], ['limit', 'allocate']],
    'a wrapper leaves little more than the ring needs': [['prlimit', `--as=${48 << 20}`], ['allocate']],
    'a wrapper leaves less than the ring needs': [['prlimit', `--as=${34 << 20}`], ['allocate']],
  };
  for (const [title, [wrapper, steps]] of Object.entries(LATE)) {
    it(`cost no record when ${title}`, () => {
      const { stdout, stderr, records } = user.probe({ module, probes: [LOG], target: [...wrapper, module, ...steps] });
      expect(stdout).to.equal(steps.map((step) => `${step} ok\n`).join(''));
      expect(records).to.have.length(1 + steps.length);
      expect(stderr).to.match(/^dprobes: slow path: each record stops process \d+: its limit .*\n$/);
    });
  }

  for (const [first, last] of [
    ['limit', 'allocate'],
    ['future', 'lock'],
  ]) {
    it(`get a running process a smaller ring after "${first}"`, async () => {
      const target = user.start('prlimit', [USUAL_LOCK_LIMIT[1], module, first, 'wait', last]);
      await target.line(/ok/);
      const run = user.startProbing({ module, probes: [LOG], target: target.pid });
      expect(await run.line(/^/, 'stderr')).to.match(/probing/);
      target.send();
      expect([await target.line(), await target.line(), await run.ended]).to.eql(['wait ok', `${last} ok`, 0]);
      expect(user.results().records.length).to.be.at.least(2);
    });
  }

  it('are named if the variables alone are too much', () => {
    const script =
      'global a[100000]; probe process("./frugal").function("work") { a["key"] = "value" } probe end { delete a }';
    const { stdout, stderr } = user.stap(['-e', script, '-c', `${USUAL_LOCK_LIMIT.join(' ')} ./frugal lock limit`]);
    expect(stdout).to.include('lock failed');
    expect(stderr).to.match(/mlockall has failed in process \d+, since the probes take \d+ KiB/);
    expect(stderr).to.match(/process \d+ has little address space left/);
  });
});

for (const engine of ['kernel', 'process']) {
  // The table of common instructions has no 32-bit ones, so such a program needs the decoder in WebAssembly.
  needing(prlimit, multilib, ...(engine === 'kernel' ? [root] : [])).describe(
    `our own limits, on the ${engine} engine`,
    () => {
      const sandbox = useSandbox();
      const [wide, narrow] = [frugal(), frugal('-m32')];
      const probing = [
        '--insert',
        'a.rpn',
        '--engine',
        engine,
        '--json',
        '--log-to',
        'log',
        '--',
        './frugal',
        'allocate',
      ];
      const script = 'global n; probe process.function("work") { n++; println($n) } probe end { println("hits ", n) }';
      const scripting = ['--engine', engine, '-e', script, '-c', './frugal'];

      function expectWorking(limit, built, dprobes) {
        sandbox.write('a.rpn', rpn({ name: sandbox.copy(built) }, LOG));
        const { status, stderr } = sandbox.run('prlimit', [limit, dprobes, ...probing]);
        expect(status, stderr).to.equal(0);
        expect(sandbox.records('log')).to.have.length(3);
        const scripted = sandbox.run('prlimit', [limit, LAUNCHERS['dprobes-stap'], ...scripting]);
        expect(scripted, scripted.stderr).to.include({ status: 0, stdout: '0\nhits 1\n' });
      }

      it('may be 4 GB of address space', () => expectWorking('--as=4096000000', narrow, DPROBES));

      it('may be files of 200 KiB', () => expectWorking(`--fsize=${200 << 10}`, wide, LAUNCHERS.dprobes));

      if (engine === 'kernel') return;
      it('are named if files are too small', () => {
        sandbox.write('a.rpn', rpn({ name: sandbox.copy(wide) }, LOG));
        const { status, stderr } = sandbox.run('prlimit', ['--fsize=16', LAUNCHERS.dprobes, ...probing]);
        expect([status, stderr.replace(/\d+/, 'N')]).to.eql([
          125,
          'dprobes: the probes need N KiB of shared memory, which counts as a file; raise "ulimit -f"\n',
        ]);
      });
    },
  );
}
