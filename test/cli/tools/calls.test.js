// `dprobes calls`, on a program whose tree is known and on redis.
const { expect } = require('chai');
const fs = require('node:fs');
const { readCallTrace } = require('../../../dist/output/answer/calls/trace-file');
const { AnswerReader } = require('../../../dist/output/answer/lines');
const { useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { needing, redis, root } = require('../../helpers/needs');
const { answerOnRedis } = require('./on-redis');
const { NO_LOSSES, answerOf, countsOf } = require('./support');

const tree = compile('cli/tools/fixtures/tree.cc', ['-O2', '-g', '-pthread'], { compiler: 'c++' });

/** Of the main thread, the second thread and the child. A "?" marks a call with no return. */
const TREES = [
  'recurse(recurse(recurse(leaf) leaf) leaf) first(middle(last(leaf))) to_libc ' +
    'catch(throw?(leaf) throw?(leaf) throw(leaf) jump? leaf) raise(on_signal(leaf) leaf) fork sleep',
  'thread(recurse(leaf))',
  'leaf',
].sort();

function treesOf(events) {
  const threads = new Map();
  for (const { name, tid, depth, duration } of events) {
    const { text = '', last = 0 } = threads.get(tid) ?? {};
    const step = depth > last ? '('.repeat(depth - last) : `${')'.repeat(last - depth)} `;
    threads.set(tid, { text: text + step + name.replace('t_', '') + (duration === undefined ? '?' : ''), last: depth });
  }
  return [...threads.values()].map(({ text, last }) => text.trim() + ')'.repeat(last)).sort();
}

function answerInLines(text) {
  const answers = [];
  const reader = new AnswerReader({ onAnswer: (answer) => answers.push(answer) });
  reader.write(Buffer.from(text));
  reader.finish();
  expect(answers).to.have.length(1);
  return answers[0];
}

function answerInTrace(file) {
  const bytes = fs.readFileSync(file);
  return readCallTrace((at, length) => bytes.subarray(at, at + length), file);
}

/** Checks the whole answer of a run of the program with no argument, against what that printed. */
function expectKnownTree({ events: lazy, rows, caveats }, output) {
  const events = [...lazy];
  expect(treesOf(events)).to.eql(TREES);
  expect(caveats.join()).to.match(/^3 calls have no time/);

  const [before, after] = /slept (\d+) (\d+)/.exec(output).slice(1).map(Number);
  const sleep = events.find(({ name }) => name === 't_sleep');
  const slack = 1000;
  expect(sleep.duration).to.be.within(20e6, after - before + slack);
  expect([sleep.time, sleep.time + sleep.duration]).to.satisfy((ends) =>
    ends.every((time) => time > before - slack && time < after + slack),
  );

  const sum = (figures) => figures.reduce((a, b) => a + b, 0);
  const outermost = events.filter(({ depth }) => depth === 0);
  expect(sum(rows.map(({ self }) => self))).to.equal(sum(outermost.map(({ duration }) => duration)));
  const recursions = events.filter(
    ({ name, depth, tid }) => name === 't_recurse' && depth === Number(tid !== sleep.tid),
  );
  expect(rows.find(({ key }) => key === 't_recurse')).to.include({
    count: 4,
    total: sum(recursions.map(({ duration }) => duration)),
  });
}

function expectTreeOfRun(user, args, options) {
  const { status, stdout, stderr } = user.dprobes(['calls', 't_*', '-o', 'a.json', ...args, '--', './tree'], options);
  expect(status, stderr).to.equal(0);
  const answer = JSON.parse(user.sandbox.read('a.json'));
  expect(answer.losses).to.eql(NO_LOSSES);
  expectKnownTree(answer, stdout);
}

describe('calls, for an ordinary user', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  beforeEach(() => sandbox.copy(tree));

  it('gives the tree through recursion, tail calls, exceptions, longjmp, signals, threads and forks', () => {
    expectTreeOfRun(user, []);
  });

  it('gives the same tree from breakpoints', () => {
    expectTreeOfRun(user, [], { env: { ...sandbox.env, DPROBES_JUMP: '0' } });
  });

  it('shows a script whose lines give the same tree', () => {
    sandbox.write('shown.stp', user.dprobes(['calls', 't_*', '--show', '--', './tree']).stdout);
    const { status, stdout, stderr } = user.stap(['-c', './tree', '-o', 'lines', 'shown.stp']);
    expect(status, stderr).to.equal(0);
    const answer = answerInLines(sandbox.read('lines'));
    expect(answer).to.include({ tool: 'calls', title: 't_*' });
    expectKnownTree(answer, stdout);
  });

  it('keeps only the calls at whose entry --if is true, and gives none of them the return of another', () => {
    const thrown = answerOf(user, 'calls', 't_throw', '--if', 'does == 1', '--', './tree');
    expect(treesOf(thrown.events)).to.eql(['throw?']);
    const { events } = answerOf(
      user,
      'calls',
      't_[!cjt]*',
      '--if',
      'tid() == pid() && ppfunc() != "t_leaf"',
      '--',
      './tree',
    );
    expect(treesOf(events)).to.eql(['recurse(recurse(recurse)) first(middle(last)) raise(on_signal) fork sleep']);
    expect(treesOf(answerOf(user, 'calls', 't_to_libc', '--if', 'pid()', '--', './tree').events)).to.eql(['to_libc']);
  });

  it('counts a call in the interval in which it begins, and times it in the one in which it returns', async () => {
    const tool = user.startDprobes(['calls', 't_*', '--interval', '50ms', '--format', 'json', '--', './tree', '3']);
    const reports = [JSON.parse(await tool.line(/"t_wait"/))];
    expect(treesOf(reports[0].events)[0]).to.match(/^wait\?/);
    tool.send();
    const last = JSON.parse(await tool.line(/"name":"t_wait",[^}]*"duration"/));
    expect(last.rows.find(({ key }) => key === 't_wait')).to.include({ count: 0 });
    expect(last.events[0]).to.include({ name: 't_wait', time: reports[0].events[0].time, depth: 0 });
    expect(await tool.ended).to.equal(0);
  });

  it('loses none of more calls than the ring holds, though its reader pauses', async () => {
    const tool = user.startDprobes(['calls', 't_*', '-o', 'all.trace', '--', './tree', '300000']);
    await tool.line(/ready/);
    tool.send();
    // The reader is held for far less than the second that a thread waits, but long enough for the ring to fill.
    tool.child.kill('SIGSTOP');
    setTimeout(() => tool.child.kill('SIGCONT'), 150);
    expect(await tool.ended).to.equal(0);
    const answer = answerInTrace(sandbox.path('all.trace'));
    expect(answer.losses).to.eql(NO_LOSSES);
    expect(answer.caveats.join()).not.to.include('no time');
    expect(countsOf(answer)).to.eql({ t_wait: 1, t_leaf: 600_001 });
    expect(fs.statSync(sandbox.path('all.trace')).size).to.be.below(16 * 600_001);
  });

  it('lets its target finish if its reader is stopped, and counts each record that is lost', async () => {
    const tool = user.startDprobes(['calls', 't_leaf', '-o', 'some.trace', '--', './tree', '300000']);
    await tool.line(/ready/);
    tool.child.kill('SIGSTOP');
    tool.send();
    await tool.line(/finished/).finally(() => tool.child.kill('SIGCONT'));
    expect(await tool.ended).to.equal(0);
    const { rows, losses, caveats } = answerInTrace(sandbox.path('some.trace'));
    // Each thread may have had an entry with no return.
    expect(2 * rows[0].count + losses.dropped).to.be.within(2 * 600_001, 2 * 600_001 + 2);
    expect(caveats.join())
      .to.include(`${losses.dropped} records were lost`)
      .and.match(/had to wait.*wrong depth/);
  });

  it('refuses what it cannot do, and says when the disk is full', () => {
    const mistakes = [
      [['calls', 't_laef'], 125, /did you mean "t_leaf"\?/],
      [['calls', 't_leaf', '--if', '$retval > 0'], 2, /tests --if at the entry/],
      [['count', 't_leaf', '--format', 'trace'], 2, /only "dprobes calls" writes --format trace/],
      [['calls', 't_leaf', '--format', 'trace', '-o', '/dev/full'], 125, /No space left/i],
    ];
    for (const [args, wanted, message] of mistakes) {
      const { status, stderr } = user.dprobes([...args, '--', './tree']);
      expect([status, stderr]).to.satisfy(() => status === wanted && message.test(stderr), stderr);
    }
  });

  needing(redis).it('nests a tail call of the real redis in each of its GETs', async () => {
    const work = (client) => client('redis-benchmark', '-q', '-c', '2', '-P', '10', '-n', '1000', 'get', 'key');
    const answer = await answerOnRedis(user, ['calls', 'get[CG]*ommand'], work);
    expect(answer.losses).to.eql(NO_LOSSES);
    expect(treesOf(answer.events)).to.eql([Array(1000).fill('getCommand(getGenericCommand)').join(' ')]);
  });
});

needing(root).describe('calls, for root', () => {
  const user = useRoot();
  const { sandbox } = user;
  beforeEach(() => sandbox.copy(tree));

  it('gives the same tree on the kernel engine', () => {
    expectTreeOfRun(user, ['--engine', 'kernel']);
  });

  it('traces every process that runs the module of --name', async () => {
    const tool = user.startDprobes(['calls', 't_*', '--name', './tree', '-o', 'all.trace']);
    await tool.line(/press Ctrl-C/, 'stderr');
    const { stdout } = user.run('./tree', []);
    tool.child.kill('SIGINT');
    expect(await tool.ended).to.equal(0);
    expectKnownTree(answerInTrace(sandbox.path('all.trace')), stdout);
  });

  it('shows a script that can be inserted, and whose log has the same tree', () => {
    sandbox.write('shown.stp', sandbox.ok('calls', 't_*', '--show', '--name', './tree'));
    sandbox.ok('--insert', 'shown.stp', '--log-to', 'log', '--json');
    let output;
    try {
      output = user.run('./tree', []).stdout;
    } finally {
      sandbox.ok('--remove', '--all');
    }
    const printed = sandbox.records('log').map(({ text = '' }) => text);
    expectKnownTree(answerInLines(printed.join('')), output);
  });
});
