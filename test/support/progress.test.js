const { expect } = require('chai');
const { execFileSync } = require('node:child_process');
const { needing, program } = require('../helpers/needs');
const { useSandbox } = require('../helpers/sandbox');

needing(program('script', 'bsdutils')).describe('the progress line of a long attach', () => {
  const sandbox = useSandbox();

  /** The output of two steps of work, which take this long by a clock of the test's own. */
  function outputOf(stepMs, redirection = '') {
    const work = sandbox.write(
      'work.js',
      `let now = 0;
       performance.now = () => now;
       const { Progress } = require(${JSON.stringify(require.resolve('../../dist/support/base/progress'))});
       const progress = new Progress('attaching', 10);
       for (const steps of [4, 6]) {
         now += ${stepMs};
         progress.advance(steps);
       }
       progress.end();`,
    );
    const command = `'${process.execPath}' '${work}' ${redirection}`;
    return execFileSync('script', ['--quiet', '--return', '--command', command, '/dev/null'], { encoding: 'utf8' });
  }

  it('counts on a terminal, and is wiped at the end', () => {
    const drawn = outputOf(1000).split('\r\x1b[K');
    expect(drawn).to.eql(['', 'dprobes: attaching 4 of 10', 'dprobes: attaching 10 of 10', '']);
  });

  it('is not shown for quick work, nor in a pipe', () => {
    expect([outputOf(10), outputOf(1000, '2>&1 | cat')]).to.eql(['', '']);
  });
});
