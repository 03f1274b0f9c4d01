// A stripped program is probed; then it is deleted, and its records are read with the vendor's debug file alone.
const fs = require('node:fs');
const { gzipSync } = require('node:zlib');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');

const service = (...flags) => compile('output/bundle/fixtures/service.c', ['-O1', '-g', ...flags]);

const argument = (number) => [`push arg, ${number}`, 'log 1'];
const USER = ['push 32', 'push arg, 1', 'log str'];
const SYMBOLS = [
  'login',
  'format = "what=%S where=%S err=%E user=%s"',
  ...argument(3),
  ...argument(4),
  ...argument(2),
  ...USER,
];
const CALLERS = ['login%return', 'minor = 1', 'format = "by %B"', 'log backtrace'];

describe('records that are read elsewhere', () => {
  const sandbox = useSandbox();

  function ship(program, ...handlers) {
    fs.mkdirSync(sandbox.path('vendor'));
    sandbox.run('objcopy', ['--only-keep-debug', program, 'vendor/service.debug']);
    sandbox.copy(program);
    sandbox.write('service.rpn', rpn({ name: './service', major: 1 }, ...handlers));
    sandbox.ok('--build-ppdf', 'service.rpn');
    sandbox.run('strip', ['service']);
  }

  function run(...options) {
    const line = ['--apply-ppdf', 'service.rpn.ppdf', ...options, '--', 'sh', '-c', 'echo | ./service'];
    expect(sandbox.ok(...line)).to.equal('handled\n');
  }

  function expectNames(records) {
    const texts = records.map(({ text }) => text);
    expect(texts).to.have.length(4);
    expect(texts[0]).to.equal('what=on_refusal (service.c:8) where=refusals err=EACCES user=ann');
    expect(texts[1]).to.match(
      /^by login\+0x\w+ \(service\.c:1[23]\) < main\+0x\w+ \(service\.c:17\) < .* < _start\+0x\w+$/,
    );
    expect(texts[2]).to.match(/^what=abort( \(.*\))? where=0x\w+ err=0 user=<fault at 0x0>$/);
    expect(texts[3]).to.include(' (service.c:18) < ');
  }

  const decoded = (name, symbols = 'vendor/service.debug') =>
    jsonLines(sandbox.ok('--decode', name, '--json', '--sym', symbols));

  const wide = service();

  it('have symbols and lines, from any kind of log', () => {
    ship(wide, SYMBOLS, CALLERS);
    const logs = { text: [], json: ['--json'], frames: ['--log-target', 'COM1'], trace: ['--log-target', 'LTT'] };
    for (const [name, options] of Object.entries(logs)) run('--engine', 'process', '--log-to', name, ...options);
    expect(sandbox.read('text')).to.match(/= what=\[service\+0x\w+\] where=\[service\+0x\w+\] err=EACCES user=ann\n/);
    fs.rmSync(sandbox.path('service'));
    sandbox.write('text.2.gz', gzipSync(sandbox.read('text')));
    for (const name of ['text.2.gz', 'json', 'frames']) expectNames(decoded(name));
    expectNames(decoded('trace', 'vendor'));
  });

  it('keep the names that were known when they were logged', () => {
    ship(wide, SYMBOLS);
    sandbox.copy(wide);
    run('--engine', 'process', '--log-to', 'log');
    fs.rmSync(sandbox.path('service'));
    expect(sandbox.ok('--decode', 'log')).to.include(
      '\n  logged as what=on_refusal where=refusals err=EACCES user=ann\n',
    );
  });

  needing(root, multilib).describe('of a 32-bit program, on the kernel engine', () => {
    const narrow = service('-m32');

    it('have symbols and lines', () => {
      ship(narrow, SYMBOLS, CALLERS);
      run('--engine', 'kernel', '--log-to', 'log');
      fs.rmSync(sandbox.path('service'));
      expectNames(decoded('log'));
    });
  });

  needing(root).it('come in a bundle, with all that explains them', async () => {
    ship(wide, SYMBOLS, CALLERS);
    sandbox.ok('--set', 'night', '--apply-ppdf', 'service.rpn.ppdf', '--log-to', 'log', '--log', 'pid,tid,time,cseip');
    const follower = sandbox.startDprobes('--set', 'night', '--follow', '--sym', 'vendor/service.debug');
    await follower.line(/following/, 'stderr');
    const running = sandbox.start(sandbox.path('service'));
    running.send();
    await running.line(/handled/);
    expect(await follower.line(/what=/)).to.equal('  what=on_refusal (service.c:8) where=refusals err=EACCES user=ann');

    fs.symlinkSync(sandbox.write('victim', 'precious'), sandbox.path('planted'));
    for (const [name, cause] of [
      ['planted', /symbolic link/],
      ['log', /one of the logs/],
    ]) {
      expect(sandbox.dprobes('--set', 'night', '--bundle', name).stderr).to.match(cause);
    }
    sandbox.ok('--set', 'night', '--bundle', 'night.tgz');
    await running.finish();
    sandbox.ok('--set', 'night', '--remove');
    expect(sandbox.run('tar', ['-xf', 'night.tgz'])).to.include({ status: 0, stderr: '' });
    expect(sandbox.read('dprobes-bundle/logs/1/log')).to.equal(sandbox.read('log'));
    for (const name of ['service', 'log']) fs.rmSync(sandbox.path(name));

    const records = decoded('night.tgz');
    const { summary, bundle } = records.pop();
    expectNames(records);
    expect(records[0]).to.include({ pid: running.pid, tid: running.pid });
    expect(records[0].at).to.include({ symbol: 'login', symbolOffset: '0x0' });
    expect(Date.parse(records[0].time)).to.be.within(Date.parse(bundle.madeAt) - 120_000, Date.parse(bundle.madeAt));
    expect(summary.modules[0].probes.map(({ records: count }) => count)).to.eql([2, 2]);
    expect(bundle).to.include({ version: 1, set: 'night', kernel: require('node:os').release() });
    expect(sandbox.run('readelf', ['-n', wide]).stdout).to.include(`Build ID: ${bundle.modules[0].buildId}\n`);
    expect(sandbox.ok('--dump', `dprobes-bundle/${bundle.modules[0].ppdf}`)).to.include('by %B');
  });
});
