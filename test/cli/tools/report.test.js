// `dprobes report` on what real runs have left.
const { expect } = require('chai');
const fs = require('node:fs');
const { gzipSync } = require('node:zlib');
const { useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { needing, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { NO_LOSSES, cacheProgram, countsOf } = require('./support');

/** The folded stacks of `hash` in so many runs, from the C library's frame on. */
const stacksOfHash = (runs) =>
  Object.entries({ get: 700, set: 200, delete: 100 }).map(
    ([name, count]) => `__libc_start_main;main;serve;${name};find;hash ${count * runs}`,
  );
/** The C library's frame below `main` has a name only where its debug file is installed. */
const fromLibc = (folded) =>
  folded
    .trim()
    .split('\n')
    .map((line) => line.replace(/^_start;(\w+);\w+;/, '$1;'));

function helpersFor(user) {
  function ok(args, options) {
    const { status, stdout, stderr } = user.dprobes(args, options);
    expect(status, stderr).to.equal(0);
    return stdout;
  }
  return { ok, reportOf: (...args) => JSON.parse(ok(['report', '--format', 'json', ...args])) };
}

describe('dprobes report, for an ordinary user', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const { ok, reportOf } = helpersFor(user);
  const cache = cacheProgram();
  beforeEach(() => sandbox.copy(cache));

  it("merges a tool's stacks from every kind of log, and from its script's plain output", () => {
    sandbox.write('hash.stp', ok(['count', 'hash', '--by', 'stack', '--show', '--', './cache']));
    const logs = { json: ['--json'], frames: ['--log-target', 'COM1'], ctf: ['--log-target', 'LTT'], text: [] };
    for (const [log, options] of Object.entries(logs))
      ok(['--insert', 'hash.stp', ...options, '--log-to', log, '--', './cache']);
    // A rotation in the middle of a stack.
    const lines = sandbox.read('text').split(/(?<=\n)/);
    sandbox.write('text.1.gz', gzipSync(lines.slice(0, 6).join('')));
    sandbox.write('text', ['dprobes(0,0) cpu=0\n', ...lines.slice(6)].join(''));
    const input = user.stap(['-c', './cache', 'hash.stp']).stdout;
    const folded = ok(['report', ...Object.keys(logs), 'text.1.gz', '-', '--format', 'folded'], { input });
    expect(fromLibc(folded)).to.eql(stacksOfHash(5));
  });

  it("makes stacks, a timeline, counts and histograms of a probe file's logs", () => {
    sandbox.write('stacks.rpn', rpn({ name: './cache' }, ['hash', 'log backtrace']));
    ok(['--insert', 'stacks.rpn', '--log', 'time,pid,tid', '--log-to', 'stacks.log', '--', './cache', '100']);
    expect(fromLibc(ok(['report', 'stacks.log', '--format', 'folded']))).to.eql(stacksOfHash(0.1));
    const times = reportOf('stacks.log').events.map(({ time }) => time);
    expect([times.length, times[0], times[99] > 0]).to.eql([100, 0, true]);

    const header = { name: './cache', declare: 'sizes: statistic, linear 0 to 4 by 1' };
    const serve = ['serve', 'push $r->size', 'hist size', 'push $r->size', 'sample sizes', 'abort'];
    sandbox.write('sizes.rpn', rpn(header, serve, ['set', 'push 1', 'log 1']));
    ok(['--insert', 'sizes.rpn', '--json', '--log-to', 'sizes.log', '--', './cache']);
    const answer = reportOf('sizes.log', sandbox.write('again.log', sandbox.read('sizes.log')));
    expect(countsOf(answer)).to.eql({ serve: 2000, set: 400 });
    expect(answer).to.deep.include({ losses: NO_LOSSES, caveats: [] });
    const buckets = (counts) => Object.entries(counts).map(([label, count]) => ({ label, count }));
    expect(answer.statistics).to.eql([
      { name: 'size in cache', count: 2000, buckets: buckets({ 1: 1400, 2: 600 }) },
      {
        name: 'sizes in cache',
        count: 2000,
        sum: '3000',
        min: '1',
        max: '3',
        buckets: buckets({ 1: 1400, 2: 200, 3: 400 }),
      },
    ]);
  });

  it('merges traces of calls, compressed or not', () => {
    ok(['calls', '[gs]et', '-o', 'calls.trace', '--', './cache']);
    sandbox.write('other.gz', gzipSync(fs.readFileSync(sandbox.path('calls.trace'))));
    const answer = reportOf('calls.trace', 'other.gz');
    expect(countsOf(answer)).to.eql({ get: 1400, set: 400 });
    expect(answer.events.filter(({ source }) => source === 'other.gz')).to.have.length(900);
  });

  it('warns of an empty input, and refuses wrong ones without touching the file of -o', () => {
    sandbox.write('one', 'answer count "f"\nrow count=1 key="a"\ndone\n');
    sandbox.write('empty', '');
    fs.chmodSync(sandbox.write('kept', 'as it was'), 0o666);
    const cases = [
      [['one', 'empty'], 0, /warning: empty is empty/],
      [['empty', '-o', 'kept'], 1, /empty is empty, so there is nothing to report/],
      [['one', 'absent', '-o', 'kept'], 1, /cannot read absent/],
      [['one', './one'], 2, /given twice/],
      [['one', 'kept', '-o', 'kept'], 2, /kept is an input too/],
    ];
    for (const [args, wanted, message] of cases) {
      const { status, stderr } = user.dprobes(['report', ...args]);
      expect(stderr).to.match(message);
      expect(status, stderr).to.equal(wanted);
    }
    expect(sandbox.read('kept')).to.equal('as it was');
  });
});

needing(root).describe('dprobes report, on inserted scripts', () => {
  const user = useRoot();
  const { sandbox } = user;
  const { ok, reportOf } = helpersFor(user);
  const cache = cacheProgram();

  for (const engine of ['kernel', 'process']) {
    it(`names the stacks of a stripped program that has ended, while the set runs on the ${engine} engine`, () => {
      sandbox.copy(cache);
      sandbox.write('hash.stp', ok(['count', 'hash', '--by', 'stack', '--show', '--name', './cache']));
      ok(['--build-ppdf', 'hash.stp', '-o', 'hash.ppdf']);
      sandbox.run('strip', ['cache']);
      ok(['--apply-ppdf', 'hash.ppdf', '--engine', engine, '--log-to', 'log']);
      sandbox.run('./cache');
      if (engine === 'kernel') ok(['--snapshot']);
      ok(['--bundle', 'bundle']);
      sandbox.run('./cache');
      ok(['--remove', '--all']);
      expect(fromLibc(ok(['report', 'bundle', 'log', '--sym', cache, '--format', 'folded']))).to.eql(stacksOfHash(3));
      if (engine === 'process') return;
      const { rows, losses, caveats } = reportOf('bundle');
      expect(rows[0].stack.at(-1)).to.satisfy(
        ({ name, module }) => /^0x\w{4}$/.test(name) && module === sandbox.path('cache'),
      );
      expect([rows[0].count, losses, caveats]).to.eql([700, NO_LOSSES, []]);
    });
  }
});
