// One array behind every kind of hook in the kernel.
const { expect } = require('chai');
const { compile } = require('../support/fixtures');
const { jsonLines, useSandbox } = require('../support/sandbox');
const { lines } = require('./machines');

describe('declared variables in the kernel', () => {
  const built = compile('ebpf/fixtures/subject.c', ['-O1', '-pthread']);
  const sandbox = useSandbox();

  it('are shared by tracepoints, functions, returns and clocks', () => {
    const locations = ['syscall:write', 'syscall:write%return', 'ksys_write', 'ksys_write%return', 'profile:100hz'];
    const probes = locations.map((location) => [
      `offset = ${location} ; opcode = any`,
      `str procname ; str "${location}" ; push 1 ; bump seen ; finish`,
    ]);
    const header = 'modtype = kernel ; lockwait = 2000 ; declare = seen[string, string]';
    const args = ['--insert', sandbox.write('a.rpn', lines([header, probes])), '--json', '--log-to', 'log'];
    sandbox.ok(...args, '--', sandbox.copy(built), 'once');
    const [{ declared }] = jsonLines(sandbox.read('log')).pop().summary.modules;
    const writes = declared[0].elements.filter(({ keys }) => keys[1].includes('write'));
    expect(writes).to.have.deep.members(locations.slice(0, 4).map((each) => ({ keys: ['subject', each], value: '1' })));
  });
});
