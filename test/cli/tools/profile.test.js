// `dprobes profile`, and the process engine's sampling under it.
const fs = require('node:fs');
const { EPERM } = require('node:os').constants.errno;
const { expect } = require('chai');
const { libseccomp, refusing } = require('../../engine/process/seccomp');
const { fixture, install, useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, program, redis, root } = require('../../helpers/needs');
const { jsonLines } = require('../../helpers/sandbox');
const { answerOnRedis } = require('./on-redis');

const busyProgram = (...flags) =>
  compile('cli/tools/fixtures/busy.c', ['-O2', '-g', '-pthread', '-fomit-frame-pointer', ...flags]);

const PARANOID = '/proc/sys/kernel/perf_event_paranoid';
const perfEvents = {
  met: () => fs.existsSync(PARANOID) && Number(fs.readFileSync(PARANOID, 'latin1')) <= 2,
  reason: 'kernel.perf_event_paranoid is above 2',
  packages: [],
};

const namesOf = ({ stack }) => stack.map(({ name }) => name).join(' ');
const samplesIn = ({ rows }, pattern = /./) =>
  rows.reduce((sum, row) => sum + (pattern.test(namesOf(row)) ? row.count : 0), 0);

/** A loaded machine may lose samples, and takes some time in the kernel in every function. */
function expectTime(answer, pattern, ms) {
  const toMs = (samples) => (samples * answer.period) / 1e6;
  const slack = 0.2 * ms + toMs(3);
  const seen = toMs(samplesIn(answer, pattern));
  expect(seen, String(pattern)).to.be.within(ms - slack - toMs(answer.losses.missed), ms + slack);
}

function profileOf(user, ...args) {
  const { status, stderr } = user.dprobes(['profile', '-o', 'answer.json', ...args]);
  expect(status, stderr).to.equal(0);
  const [answer] = jsonLines(user.sandbox.read('answer.json'));
  expect(answer.losses).to.include({ dropped: 0, faults: 0, overruns: 0 });
  return { ...answer, stderr };
}

function expectSplit(answer) {
  expectTime(answer, /^_start .* main split heavy\b/, 300);
  expectTime(answer, /^_start .* main split (descend ){150}light\b/, 100);
  expectTime(answer, /^\S+ \S+ worker light\b/, 100);
  expect(samplesIn(answer, /sleeper/)).to.be.at.most(1);
  expect(answer.losses.missed).to.be.below(samplesIn(answer) / 2);
}

needing(perfEvents).describe('profile, for an ordinary user', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const built = busyProgram();
  beforeEach(() => sandbox.copy(built));

  it('splits the CPU time of all threads and children by whole stacks, and disturbs no call', () => {
    const answer = profileOf(user, '--frequency', '250', '--', 'sh', '-c', './busy; exit $?');
    expect(answer.period).to.equal(4e6);
    expectSplit(answer);
    expect(samplesIn(answer, /\(kernel\)$/) + answer.losses.missed).to.be.above(20);
    expect(answer.stderr).not.to.include('slow path');
  });

  it('samples processes that live for less than a period, in the module of --name only', () => {
    const loop = 'i=0; while [ $i -lt 50000 ]; do i=$((i + 1)); done; ./busy brief';
    const answer = profileOf(user, '--name', './busy', '--', 'sh', '-c', loop);
    expectTime(answer, /brief light/, 60 * 4.25);
    for (const { stack } of answer.rows) expect(stack.map(({ module }) => module)).to.include(sandbox.path('busy'));
  });

  it('counts the samples that it loses', () => {
    const answer = profileOf(user, '--', './busy', 'starve');
    expect(answer.losses.missed).to.be.above(5);
    expect(answer.stderr).to.include(`${answer.losses.missed} hits were missed`);
    expect(samplesIn(answer) + answer.losses.missed).to.be.within(42, 55);
  });

  it('finds a busy thread among more than have room for samples', () => {
    const answer = profileOf(user, '--if', 'tid() != pid()', '--', './busy', 'crowd');
    expectTime(answer, /latecomer heavy/, 600);
    expect(samplesIn(answer, /latecomer heavy/)).to.be.above(20);
    expect(samplesIn(answer, /main/)).to.equal(0);
    expect(answer.stderr.match(/with so many threads/g)).to.have.length(1);
  });

  it('reports at intervals, and lets its target go on after --for', async () => {
    const target = user.start('sh', ['-c', 'while :; do :; done']);
    const options = ['--interval', '200ms', '--for', '700ms', '--format', 'json', '--pid', String(target.pid)];
    const { status, stdout, stderr } = user.dprobes(['profile', ...options]);
    target.child.kill('SIGUSR2');
    await target.ended;
    expect([status, target.child.signalCode], stderr).to.eql([0, 'SIGUSR2']);
    const counts = jsonLines(stdout).map((answer) => samplesIn(answer));
    expect(counts.length).to.be.above(1);
    expect(counts.reduce((sum, count) => sum + count)).to.be.above(0);
  });

  it('lets a script sample beside a probe, and refuses what needs a stopped thread', () => {
    const script = `global calls, ticks
      probe process.function("light") { calls++ }
      probe timer.profile.freq.hz(250) { if (user_mode() && execname() == "busy" && uaddr() == ustack(0)) ticks++ }
      probe end { printf("%d %d\\n", calls, ticks > 20) }`;
    const { stdout, stderr } = user.stap(['-e', script, '-c', './busy brief']);
    expect(stdout, stderr).to.equal('60 1\n');
    const refused = user.stap(['-e', 'probe timer.profile { print_ubacktrace() }', '-c', './busy']);
    expect(refused.stderr).to.include('gives the stack of a sample only as a value');
  });

  needing(multilib).describe('in 32 bits', () => {
    const narrow = busyProgram('-m32');
    it('has whole stacks', () => {
      sandbox.copy(narrow);
      // The slow path puts a share of the time into the kernel, so the split is not known here.
      const answer = profileOf(user, '--frequency', '499', '--', './busy', 'brief');
      expect(samplesIn(answer, /^_start .* main brief light$/))
        .to.equal(samplesIn(answer, /light$/))
        .and.be.above(10);
    });
  });

  needing(libseccomp).describe('where perf events are forbidden', () => {
    const confine = fixture('confine', ['-lseccomp']);
    it('says why, and starts nothing', () => {
      const { node, root: project } = install();
      const filter = [...refusing(EPERM, 'perf_event_open'), '--'];
      const command = [node, `${project}/bin/dprobes.js`, 'profile', '--', 'echo', 'ran'];
      const { status, stdout, stderr } = user.run(sandbox.copy(confine), [...filter, ...command]);
      expect([status, stdout]).to.eql([125, '']);
      expect(stderr).to.match(/^dprobes: sampling needs perf_event_open, which is refused .* seccomp filter/);
    });
  });

  needing(redis).it('shows where a stripped redis spends its time', async () => {
    const answer = await answerOnRedis(user, ['profile', '--frequency', '499'], (client) =>
      client('redis-cli', 'eval', 'local n = 0 for i = 1, 2e7 do n = n + i end return 1', '0'),
    );
    const inScript = samplesIn(answer, /^_start .* main aeMain .* processCommand call evalGenericCommand /);
    expect(inScript).to.be.above(0.7 * samplesIn(answer));
    // The interpreter's loop has no symbol, and is one function all the same.
    expect(answer.rows[0].stack.at(-1).name).to.match(/^0x[\da-f]{1,6}$/);
    expect(answer.rows[0].count).to.be.above(0.7 * inScript);
  });
});

needing(root, perfEvents, program('go', 'golang-go')).describe("profile, for root's command", () => {
  const user = useRoot();
  const built = busyProgram();

  it('has the stacks of the time in the kernel too, in a file that go tool pprof reads', () => {
    const options = ['--frequency', '250', '-o', 'cpu.pprof'];
    const { status, stderr } = user.dprobes(['profile', ...options, '--', user.sandbox.copy(built)]);
    expect(status, stderr).to.equal(0);
    const top = user.run('go', ['tool', 'pprof', '-top', '-unit=ms', 'cpu.pprof']).stdout;
    expect(top).to.include('Type: cpu');
    const lostMs = 4 * Number(/missed=(\d+)/.exec(top)?.[1] ?? 0);
    for (const [name, ms] of Object.entries({ heavy: 300, light: 200, in_kernel: 100 })) {
      const [, total] = new RegExp(`([\\d.]+)ms +[\\d.]+% +${name}$`, 'm').exec(top);
      expect(Number(total), name).to.be.within(0.8 * ms - lostMs, 1.2 * ms);
    }
  });
});
