const { expect } = require('chai');
const { rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

describe('conditions and latencies in the kernel', () => {
  const sandbox = useSandbox();

  it('match a path in user memory, and time a system call and a function', () => {
    const timing = (argument, name) => [
      `push arg, ${argument}`,
      'strmatch "/no/*h"',
      'jz other',
      'push elapsed',
      `hist ${name}`,
      'other: abort',
    ];
    const source = rpn(
      { modtype: 'kernel' },
      ['syscall:openat%return', ...timing(2, 'call')],
      ['do_sys_openat2%return', ...timing(2, 'func')],
    );
    sandbox.ok(
      '--insert',
      sandbox.write('a.rpn', source),
      '--json',
      '--log-to',
      'log',
      '--',
      'sh',
      '-c',
      '! cat /no/such /no/other /no/path',
    );
    const { histograms } = sandbox.records('log').pop().summary.modules[0];
    for (const { buckets } of histograms) {
      const filled = buckets.filter(({ count }) => Number(count) > 0);
      expect(filled.reduce((sum, { count }) => sum + Number(count), 0)).to.equal(2);
      for (const { from } of filled) expect(Number(from)).to.be.within(100, 1e11);
    }
    expect(histograms.map(({ name }) => name)).to.deep.equal(['call', 'func']);
  });
});
