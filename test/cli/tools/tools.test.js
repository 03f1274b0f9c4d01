// What all tools share, shown with count and latency.
const { expect } = require('chai');
const fs = require('node:fs');
const { useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { needing, redis, root } = require('../../helpers/needs');
const { jsonLines } = require('../../helpers/sandbox');
const { answerOnRedis } = require('./on-redis');
const { NO_LOSSES, answerOf, cacheProgram, countsOf } = require('./support');

const REQUESTS = { get: 700, set: 200, delete: 100 };

describe('the tools, for an ordinary user', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const [cache, timed] = [cacheProgram(), compile('cli/tools/fixtures/timed.c', ['-O2', '-g'])];
  beforeEach(() => sandbox.copy(cache));

  it('count by an expression, where a condition holds', () => {
    expect(countsOf(answerOf(user, 'count', 'serve', '--by', 'r->name', '--', './cache'))).to.eql(REQUESTS);
    const condition = 'r->size > 1 && r->name:string != "set"';
    expect(countsOf(answerOf(user, 'count', 'serve', '--if', condition, '--', './cache'))).to.eql({ serve: 100 });
  });

  it('count by stack', () => {
    const { rows } = answerOf(user, 'count', 'hash', '--by', 'stack', '--', './cache');
    const fromMain = ({ stack }) =>
      stack
        .map(({ name }) => name)
        .join(' ')
        .replace(/^_start .* main /, '');
    expect(rows.map((row) => [fromMain(row), row.count])).to.eql(
      Object.entries(REQUESTS).map(([name, count]) => [`serve ${name} find hash`, count]),
    );
  });

  it('find a function in a library if the program lacks it', () => {
    const libc = /\/\S*libc\.so\.6/.exec(sandbox.run('ldd', [cache]).stdout)[0];
    sandbox.copy(libc);
    sandbox.copy(cacheProgram('-Wl,-rpath,$ORIGIN'));
    expect(user.dprobes(['count', 'usleep', '--show', '--', './cache']).stdout).to.include(sandbox.path('libc.so.6'));
    expect(answerOf(user, 'count', 'usleep', '--', './cache').rows.map(({ count }) => count)).to.eql([1]);
  });

  it("explain libc's IFUNC, and do not take the loader's function of that name", () => {
    sandbox.copy(/\/\S*libc\.so\.6/.exec(sandbox.run('ldd', [cache]).stdout)[0]);
    sandbox.copy(cacheProgram('-Wl,-rpath,$ORIGIN'));
    for (const [tool, name] of [
      ['count', 'strlen'],
      ['latency', 'strrchr'],
    ]) {
      const { status, stdout, stderr } = user.dprobes([tool, name, '--show', '--', './cache']);
      expect([status, stdout], stderr).to.eql([125, '']);
      expect(stderr).to.match(new RegExp(`"${name}" is an IFUNC: .*; probe the implementations`));
    }
  });

  it('give percentiles within 5% of the true ones, the slow calls, and odd keys as text', () => {
    sandbox.copy(timed);
    const options = ['--by', 'job->name', '--slower-than', '29ms', '-o', 'answer.json'];
    const { stdout, stderr, status } = user.dprobes(['latency', 'work', ...options, '--', './timed']);
    expect(status, stderr).to.equal(0);
    const answer = JSON.parse(sandbox.read('answer.json'));
    expect(countsOf(answer)).to.eql({ spin: 200, '(fault)': 1, 'a"b\nrow count=9 key="é\\xff': 1 });
    // What the probe sees of a call lies between its times from inside and from outside.
    const calls = stdout
      .trim()
      .split('\n')
      .map((line) => line.split(' ').map(Number));
    const [inside, outside] = [0, 1].map((side) => calls.map((call) => call[side]).sort((a, b) => a - b));
    const [spin] = answer.rows;
    expect(spin.p50).to.be.within(inside[99] * 0.95, outside[99] * 1.05);
    expect(spin.p99).to.be.within(inside[197] * 0.95, outside[197] * 1.05);
    expect(spin.max).to.be.within(inside[199], outside[199]);
    const slow = answer.events.find(({ values }) => /^job=0x\w+ number=(150|0x96) by="spin"$/.test(values));
    expect(slow.duration).to.be.within(...calls[150]);
    for (const { duration } of answer.events) expect(duration).to.be.above(29e6);
  });

  it('report each interval of a running process, with no hit in two reports', async () => {
    sandbox.copy(compile('cli/tools/fixtures/on-request.c', ['-O2']));
    const target = user.start('./on-request', []);
    await target.line(/ready/);
    const tool = user.startDprobes([
      'count',
      'step',
      '--interval',
      '50ms',
      '--format',
      'json',
      '--pid',
      String(target.pid),
    ]);
    await tool.line(/press Ctrl-C/, 'stderr');
    for (const steps of [3, 5]) {
      target.send(steps);
      await target.line(/done/);
      let seen = 0;
      while (seen < steps) seen += JSON.parse(await tool.line()).rows[0]?.count ?? 0;
      expect(seen).to.equal(steps);
    }
    expect(await target.finish()).to.equal(0);
    expect(JSON.parse(await tool.line(/"losses"/)).rows).to.eql([]);
    expect(await tool.ended).to.equal(0);
  });

  needing(redis).it('count and time the commands of a real redis', async () => {
    const work = (client) => client('redis-benchmark', '-q', '-c', '2', '-P', '10', '-n', '1000', 'get', 'key');
    const counted = await answerOnRedis(user, ['count', '[gs]etCommand'], work);
    expect(countsOf(counted)).to.eql({ getCommand: 1000 });
    const { rows, losses } = await answerOnRedis(user, ['latency', 'getCommand'], work);
    expect(losses).to.include(NO_LOSSES);
    expect(rows[0].count).to.equal(1000);
    expect(rows[0].p50).to.be.within(1, rows[0].max);
  });

  it("warn that a shown script's kernel probes do not keep to the target", () => {
    const warningsOf = (...args) => user.dprobes([...args, '--show', '--', './cache']).stderr;
    expect(warningsOf('profile')).to.include('sees every process on the machine');
    expect(warningsOf('count', 'serve')).to.equal('');
  });

  it('say how many hits found no room', () => {
    const { stderr } = user.dprobes([
      'count',
      'serve',
      '--by',
      'gettimeofday_ns()',
      '-o',
      'answer.json',
      '--',
      './cache',
      '12000',
    ]);
    const { rows, caveats } = JSON.parse(sandbox.read('answer.json'));
    expect(rows).to.have.length(10000);
    expect(caveats.join()).to.match(/^2000 hits are left out/);
    expect(stderr).to.include('warning: 2000 hits are left out');
  });

  it('account for each call of a deep recursion, and keep what the command prints out of their JSON', () => {
    sandbox.copy(compile('fixtures/deep.c', ['-O1', '-g']));
    const { stdout, stderr } = user.dprobes([
      'latency',
      'descend',
      '--by',
      'levels',
      '--format',
      'json',
      '--',
      './deep',
    ]);
    const { rows, losses, caveats } = JSON.parse(stdout);
    expect(stderr).to.include('9000 levels');
    expect(losses.missed).to.equal(9000 - 8192);
    expect(caveats[0]).to.match(/^6192 calls are left out/);
    expect(rows.map(({ count }) => count)).to.eql(Array(2000).fill(1));
  });

  it('say at how many hits --if failed', () => {
    for (const tool of ['count', 'calls']) {
      const { rows, caveats } = answerOf(user, tool, 'serve', '--if', '1 / (r->size == 2)', '--', './cache');
      expect(rows[0].count).to.equal(100);
      expect(caveats.join()).to.match(/^900 hits are left out, since --if/);
    }
  });

  it('say that a program is stripped, though it imports a similar name', () => {
    sandbox.copy(cacheProgram('-s'));
    const { stderr } = user.dprobes(['count', 'uslep', '--', './cache']);
    expect(stderr).to.include('did you mean "usleep"? If not: the file is stripped');
  });

  it('name the nearest function, field, option or tool, and keep the file of -o', () => {
    sandbox.write('kept', 'as it was');
    const mistakes = [
      [['count', 'serv'], 125, /has no symbol "serv"; did you mean "serve"\?/],
      [['latency', 'serve', '--by', 'r->nmae'], 125, /has no member "nmae"; did you mean "name"\?/],
      [['latency', 'serve', '--slower-then', '1ms'], 2, /did you mean --slower-than\?/],
      [['latency', 'serve', '--slower-than', '10'], 2, /takes a time such as/],
      [['count', 'serve', '--format', 'jsno'], 2, /did you mean json\?/],
      [['latncy', 'serve'], 2, /did you mean "latency"\?/],
      [['count', 'uslep'], 125, /did you mean "usleep"\?/],
      [['count', 'serve', '--by', 'ustack'], 125, /did you mean "--by stack"/],
      [['count', 'serve', '--by', 'tid'], 125, /did you mean "tid\(\)"/],
      [['count'], 2, /count needs a PLACE/],
    ];
    for (const [args, wanted, message] of mistakes) {
      const { status, stderr } = user.dprobes([...args, '-o', 'kept', '--', './cache']);
      expect([status, stderr]).to.satisfy(() => status === wanted && message.test(stderr), stderr);
    }
    expect(fs.readFileSync(sandbox.path('kept'), 'utf8')).to.equal('as it was');
  });
});

needing(root).describe('the tools, for root', () => {
  const user = useRoot();
  const { sandbox } = user;
  const cache = cacheProgram();
  beforeEach(() => sandbox.copy(cache));

  it('probe every process that runs the module of --name, until Ctrl-C', async () => {
    const tool = user.startDprobes(['latency', 'serve', '--by', 'r->name', '--name', './cache', '-o', 'answer.json']);
    await tool.line(/press Ctrl-C/, 'stderr');
    for (let run = 0; run < 2; run++) user.run('./cache', []);
    tool.child.kill('SIGINT');
    expect(await tool.ended).to.equal(0);
    const [answer] = jsonLines(sandbox.read('answer.json'));
    expect(countsOf(answer)).to.eql({ get: 1400, set: 400, delete: 200 });
    expect(answer.rows.find(({ key }) => key === 'set').max).to.be.above(20e6);
  });

  it('show a script that works as a PPDF', () => {
    sandbox.write('by-name.stp', sandbox.ok('count', 'serve', '--by', 'r->name', '--show', '--name', './cache'));
    sandbox.ok('--build-ppdf', 'by-name.stp', '-o', 'by-name.ppdf');
    sandbox.ok('--apply-ppdf', 'by-name.ppdf', '--log-to', 'log', '--', './cache');
    expect(sandbox.read('log')).to.include('row count=700 key="get"');
  });
});
