// One array behind every kind of hook in the kernel.
const { expect } = require('chai');
const { kernelBtf } = require('../../../dist/binary/btf/kernel');
const { createDataMap } = require('../../../dist/engine/kernel/data-map');
const { planOf, useLoader } = require('../../engine/kernel/ebpf/loaded');
const { compile } = require('../../helpers/fixtures');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');
const { lines } = require('./machines');
const { HEADER, VECTORS } = require('./vectors');

describe('declared variables in the kernel', () => {
  const built = compile('engine/kernel/ebpf/fixtures/subject.c', ['-O1', '-pthread']);
  const sandbox = useSandbox();

  const loader = useLoader();

  it('load, with the whole library and a backtrace, under fentry and in a tracepoint', () => {
    const probes = VECTORS.map(([code], index) => `offset = timer:${index + 1}s ; log backtrace ; ${code}`);
    const plan = planOf(sandbox, lines(['modtype = kernel', HEADER, probes]));
    const data = createDataMap(plan.data.shape);
    const fentry = { kind: 'fentry', btfId: kernelBtf().function('ksys_write').id };
    for (const hook of [fentry, { kind: 'tracepoint' }]) {
      expect(
        loader(plan, { data })
          .load(hook)
          .map(({ form }) => form),
      ).to.include('interpreter');
    }
    data.close();
  });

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
