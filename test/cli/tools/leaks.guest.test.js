const { expect } = require('chai');
const { LEAKS } = require('../../../dist/cli/tools/leaks');
const { runTool } = require('../../../dist/cli/tools/main');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');

describe('leaks, in the kernel', () => {
  const sandbox = useSandbox();
  const program = compile('cli/tools/fixtures/eventfds.c', ['-O1']);

  it("finds the kernel's blocks for the descriptors that a command keeps", async () => {
    const options = ['--name', 'kernel', '-o', sandbox.path('a.json')];
    expect(await runTool('leaks', LEAKS, [...options, '--', sandbox.copy(program)])).to.equal(0);
    const { rows, caveats } = JSON.parse(sandbox.read('a.json'));
    const contexts = rows.filter(({ stack }) => stack.slice(-4).some(({ name }) => name === 'do_eventfd'));
    expect(contexts.map(({ count }) => count)).to.include(7);
    expect(caveats.join()).to.include('in bulk');
  });
});
