const fs = require('node:fs');
const { expect } = require('chai');
const { ROOT } = require('../../../scripts/set-up');
const { runLint } = require('../../../scripts/testing/lint');
const { Tally } = require('../../../scripts/testing/tally');
const { useSandbox } = require('../../helpers/sandbox');

describe('the test runner', () => {
  const sandbox = useSandbox();

  /** The runner's closing report on these test files. */
  function report(files, skipsFail) {
    const paths = Object.entries(files).map(([name, text]) => sandbox.write(name, text));
    const script = `
      const tally = new (require('./scripts/testing/tally').Tally)();
      const host = new (require('./scripts/testing/host').Host)(tally, process.argv[1]);
      Promise.all(process.argv.slice(2).map((file) => host.run(file))).then(() => console.error(tally.summary(${skipsFail}).text));`;
    return sandbox.run(process.execPath, ['-e', script, sandbox.dir, ...paths], { cwd: ROOT }).stderr;
  }

  const skipping = (tool) => `
    const { needing, program } = require(${JSON.stringify(require.resolve('../../helpers/needs'))});
    it('passes', () => {});
    needing(program('no-such-${tool}', '${tool}')).it('needs a tool', () => {});`;

  it('names one command for all that skipped tests need', () => {
    const text = report({ 'a.test.js': skipping('zed'), 'b.test.js': skipping('ay') }, false);
    expect(text).to.contain('needs a tool [skipped: no-such-zed is not installed; install zed]');
    expect(text).to.match(/apt-get install --no-install-recommends ay zed\n\n2 passed, 0 failed\n$/);
  });

  it('counts a failure, an early exit and, in CI, a skip', () => {
    const files = {
      'a.test.js': skipping('zed'),
      'b.test.js': "it('fails', () => { throw new Error(); });",
      'c.test.js': "it('leaves', () => process.exit(0));",
    };
    expect(report(files, true)).to.match(/\n1 passed, 3 failed\n$/);
  });

  it("repeats a file's first error at the end", () => {
    const test = "for (const cause of ['one', 'two']) it('fails', () => { throw new Error(`cause ${cause}`); });";
    const text = report({ 'a.test.js': test }, false);
    expect(text).to.match(/fails\n +Error: cause one\n +at /);
    expect(text).not.to.contain('cause two');
  });

  it('counts a mocha that passed and then died', () => {
    const tally = new Tally();
    tally.add('a', [{ outcome: 'passed' }, { outcome: 'ended' }], 'SIGSEGV');
    expect(tally.summary(false).failures).to.equal(1);
  });

  it('counts a static check that fails', async () => {
    const tally = new Tally();
    await runLint(tally, ['true', 'test meant = to-fail']);
    expect(tally.summary(false).text).to.match(/test meant = to-fail\n\n0 passed, 1 failed$/);
  });

  it('refuses a guest test on the host, before any of its hooks', () => {
    const mark = JSON.stringify(sandbox.path('ran'));
    const test = `before(() => require('node:fs').writeFileSync(${mark}, '')); it('harms', () => {});`;
    expect(report({ 'a.guest.test.js': test, 'b.guest612.test.js': test }, false)).to.match(/0 passed, 2 failed/);
    expect(fs.existsSync(sandbox.path('ran'))).to.equal(false);
  });
});
