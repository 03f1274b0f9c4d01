const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { exampleNamed } = require('../../helpers/markdown');
const { needing, program, root } = require('../../helpers/needs');
const { until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { runTranscript } = require('../../helpers/transcript');
const { itOnBothEngines, sample, sampleProgram } = require('./support');

needing(program('objcopy', 'binutils')).describe('the field samples', () => {
  const sandbox = useSandbox();
  const programs = Object.fromEntries(
    ['server', 'pool', 'ledger', 'importer', 'login', 'shop'].map((name) => [
      name,
      sampleProgram(name, '-O2', '-g', '-pthread'),
    ]),
  );

  /** Leaves what a customer has: the stripped program and its PPDF. The vendor keeps NAME.debug. */
  function ship(name, source) {
    sandbox.copy(programs[name]);
    sandbox.ok('--build-ppdf', sample(`field/${source}`), '--outfile', 'probes.ppdf');
    fs.mkdirSync(sandbox.path('vendor'));
    expect(sandbox.run('objcopy', ['--only-keep-debug', name, `vendor/${name}.debug`]).status).to.equal(0);
    expect(sandbox.run('strip', [name]).status).to.equal(0);
  }

  function run(engine, ...command) {
    const options = engine === undefined ? [] : ['--engine', engine];
    const output = sandbox.ok('-p', 'probes.ppdf', ...options, '--json', '--log-to', 'log', '--', ...command);
    const records = sandbox.records('log');
    const [module] = records.pop().summary.modules;
    return { output, texts: records.map(({ text }) => text), module };
  }

  it('have at most 20 lines each', () => {
    const names = fs.readdirSync(sample('field'));
    const linesOf = (name) => fs.readFileSync(sample(`field/${name}`), 'utf8').split('\n').length - 1;
    expect(names).to.have.length(7);
    expect(names.filter((name) => linesOf(name) > 20)).to.eql([]);
  });

  // The write comes at once, and only the process engine arms a watchpoint before the thread goes on.
  it('heap-overwrite.rpn names who overwrites the field, and nobody else', () => {
    ship('server', 'heap-overwrite.rpn');
    const { output, texts } = run(undefined, './server');
    expect(output).to.equal(`a connection is in state ${'t'.charCodeAt(0)}\n`);
    expect(texts).to.have.length(1);
    expect(texts[0]).not.to.include('set_peer');
    const decoded = sandbox.ok('--decode', 'log', '--sym', 'vendor/server.debug');
    expect(decoded).to.match(/set_peer.*server\.c:1[34][^]*greet.*server\.c:17[^]*main.*server\.c:31/);
  });

  itOnBothEngines('latency.rpn puts each call of 8 threads between its inner and its outer time', (engine) => {
    ship('pool', 'latency.rpn');
    const { output, module } = run(engine, './pool', 'times');
    const calls = output.match(/\d+ \d+/g).map((line) => line.split(' ').map(Number));
    const [{ name, buckets }] = module.histograms;
    const sum = (rows) => rows.reduce((total, { count }) => total + Number(count), 0);
    expect([name, sum(buckets), calls.length]).to.eql(['nanoseconds', 800, 800]);
    for (let limit = 1; limit < 2 ** 40; limit *= 2) {
      const [least, most] = [0, 1].map((side) => calls.filter((times) => times[side] >= limit).length);
      expect(sum(buckets.filter(({ from }) => Number(from) >= limit)), `from ${limit} ns`).to.be.within(least, most);
    }
  });

  itOnBothEngines('flight-recorder.rpn gives exactly the last 1,000 of a million events', (engine) => {
    ship('ledger', 'flight-recorder.rpn');
    const { texts, module } = run(engine, './ledger');
    const entries = Array.from({ length: 1000 }, (_, index) => 875_601 + index);
    const expected = entries.map((entry) => `entry ${entry}: ${entry === 876_543 ? 40_000 : entry % 997} cents`);
    expect(texts).to.eql([...expected, 'out by 65536']);
    expect(module.probes[0]).to.include({ hits: 1_000_000, records: 1000, overwritten: 999_000, dropped: 0 });
  });

  it('failing-malloc.rpn fails the 100th malloc within one function, with ENOMEM', () => {
    const libc = /\/\S*libc\.so\.6/.exec(sandbox.run('ldd', [programs.importer]).stdout)[0];
    sandbox.env.LD_LIBRARY_PATH = path.dirname(sandbox.copy(libc, 'lib/libc.so.6'));
    sandbox.copy(programs.importer);
    sandbox.copy(sample('field/failing-malloc.rpn'), 'samples/field/failing-malloc.rpn');
    runTranscript(sandbox, exampleNamed('docs/field.md', 'failing-malloc'));
    expect(sandbox.read('.transcript')).to.include(`${sandbox.path('lib/libc.so.6')} (process engine)`);
  });

  itOnBothEngines('admin-only.rpn logs only "admin", and takes NULL in its stride', (engine) => {
    ship('login', 'admin-only.rpn');
    const { output, texts, module } = run(engine, './login');
    expect(output).to.equal('3 logins allowed\n');
    expect(texts).to.eql(['admin logs in, attempt 1', 'admin logs in, attempt 6']);
    expect(module.probes[0]).to.include({ hits: 6, aborts: 4, faults: 0 });
  });

  needing(root).it('one-night.rpn ends by itself, and its bundle is read with only the debug file', async () => {
    ship('shop', 'one-night.rpn');
    const night = ['--set', 'night'];
    sandbox.ok('-p', 'probes.ppdf', ...night, '--group', 'unsold', '--for', '5s', '--log-to', 'night.log');
    sandbox.run('./shop');
    await until(() => /time .* was up/.test(sandbox.read('night.log')));
    expect(sandbox.json('--query', '--all', ...night).modules).to.eql([]);
    sandbox.run('./shop');
    sandbox.ok('--bundle', 'vendor/night.bundle', ...night);

    for (const name of ['shop', 'probes.ppdf', 'night.log']) fs.rmSync(sandbox.path(name));
    sandbox.env.DPROBES_STATE_DIR = sandbox.path('vendor/no-state');
    const decoded = sandbox.ok('--decode', 'vendor/night.bundle', '--sym', 'vendor/shop.debug');
    expect(decoded.match(/no price for \w+/g)).to.eql(['no price for marmalade']);
    expect(decoded).to.match(/price_of.*shop\.c:\d+[^]*main.*shop\.c:29/);
    expect(decoded).to.match(/price_of%return .* hits=8 records=1 aborts=7\n/);
    expect(decoded).not.to.match(/\btake\b/);
  });
});
