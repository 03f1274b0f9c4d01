const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { codeByte, leftovers, probesOf, rpn } = require('../../helpers/probing');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');

needing(root).describe('1,000 inserted probes, each with a link of its own', () => {
  const sandbox = useSandbox();
  const built = compile('fixtures/thousand.c');
  const INSERT = ['--insert', 'a.rpn', '--log-to', 'log'];
  let running;

  beforeEach(async () => {
    const probes = Array.from({ length: 1000 }, (_, index) => [`f${index}`, 'maxhits = 1000000']);
    sandbox.write('a.rpn', rpn({ name: sandbox.copy(built, 'app') }, ...probes.map((probe) => [...probe, 'abort'])));
    running = sandbox.start('./app');
    await running.line(/ready/);
  });

  it('start to fire at one moment, and go in and out with few descriptors', async () => {
    const limited = (...args) =>
      sandbox.run('sh', ['-c', 'ulimit -n 64; exec "$@"', 'sh', process.execPath, DPROBES, ...args]);
    expect(limited(...INSERT)).to.include({ status: 0, stderr: '' });
    await running.finish();
    const hits = probesOf(sandbox).map((probe) => probe.hits);
    expect(hits).to.have.length(1000);
    expect(Math.min(...hits)).to.be.at.least(Math.max(1, Math.max(...hits) - 1));
    expect(limited('--remove', '--all')).to.include({ status: 0, stderr: '' });
    expect(leftovers(sandbox)).to.eql([]);
  });

  it('are all taken out again if the 900th fails', () => {
    const { probes } = sandbox.json(...INSERT, '--dry-run').modules[0];
    const env = { ...sandbox.env, FAIL_AT_PIN: 900 };
    const { status, stderr } = sandbox.run(
      process.execPath,
      [require.resolve('../../helpers/failing-at-pin'), ...INSERT],
      { env },
    );
    expect(stderr).to.include('not enough memory');
    expect([status, leftovers(sandbox)]).to.eql([1, []]);
    expect(probes.filter(({ address }) => codeByte(running.pid, address) === 0xcc)).to.eql([]);
  });
});
