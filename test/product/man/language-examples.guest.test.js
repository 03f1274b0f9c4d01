const { expect } = require('chai');
const { useSandbox } = require('../../helpers/sandbox');
const { KERNEL_EXAMPLE } = require('./examples');

describe('the kernel example of dprobes.lang(8)', () => {
  const sandbox = useSandbox();

  it('logs the result and the path of a failed openat', () => {
    const source = sandbox.write('a.rpn', KERNEL_EXAMPLE);
    sandbox.ok('--insert', source, '--json', '--log-to', 'log', '--', 'sh', '-c', '! cat /no/such');
    const ENOENT = 'feffffffffffffff';
    expect(sandbox.records('log').map(({ data }) => data)).to.include(
      `${ENOENT}010800${Buffer.from('/no/such').toString('hex')}`,
    );
  });
});
