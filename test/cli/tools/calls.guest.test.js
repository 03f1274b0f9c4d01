const { expect } = require('chai');
const { CALLS } = require('../../../dist/cli/tools/calls');
const { runTool } = require('../../../dist/cli/tools/main');
const { useSandbox } = require('../../helpers/sandbox');

describe('calls, in the kernel', () => {
  const sandbox = useSandbox();

  // In this process: in the guest, starting the command takes longer than its work.
  it("nests a command's kernel functions", async () => {
    const command = ['dd', 'if=/dev/zero', 'of=/dev/null', 'count=3', 'status=none'];
    const args = ['[kv][sf]*s_write', '--name', 'kernel', '-o', sandbox.path('a.json'), '--', ...command];
    expect(await runTool('calls', CALLS, args)).to.equal(0);
    const { events } = JSON.parse(sandbox.read('a.json'));
    expect(events.map(({ depth, name, duration }) => `${depth} ${name} ${duration > 0}`)).to.eql(
      Array(3).fill(['0 ksys_write true', '1 vfs_write true']).flat(),
    );
  });
});
