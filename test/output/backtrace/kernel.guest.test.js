const { expect } = require('chai');
const { loadDummy, unloadDummy, dummyModule, workload } = require('../../engine/kernel/kernel-probes/any-kernel');
const { compile } = require('../../helpers/fixtures');
const { rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { COUNT_BY_STACK, IF_OURS, countedStacks, kernelPart, onAnyKernel, run } = require('./any-kernel');
const { backtraceOf, decoded, outline, stacks } = require('./support');

describe('a backtrace in the kernel', () => {
  const sandbox = useSandbox();
  const wide = stacks();
  afterEach(unloadDummy);

  onAnyKernel(sandbox);

  const chained = [64, 32].map((bits) =>
    compile(
      'output/backtrace/fixtures/chained.c',
      [`-m${bits}`, '-O1', '-fomit-frame-pointer', '-fno-optimize-sibling-calls', '-static'],
      { name: `chained${bits}` },
    ),
  );

  it("gives the task's stack as a value, in a program of either size", () => {
    const handler = [...IF_OURS.slice(0, -1), 'ours: str ustack', 'str log'];
    sandbox.write('probes.rpn', rpn({ modtype: 'kernel' }, ['ksys_read', ...handler]));
    const options = ['--insert', 'probes.rpn', '--log-to', 'log', '--json', '--'];
    const printed = chained.map((built) => sandbox.ok(...options, sandbox.copy(built))).join('');
    const logged = sandbox
      .records('log')
      .filter(({ summary }) => !summary)
      .map(({ data }) => Buffer.from(data, 'hex').toString('latin1', 3));
    expect(logged.map((stack) => stack.split(' ').slice(1, 3).join(' '))).to.deep.equal(printed.trim().split('\n'));
  });

  it('has none of its own frames under fentry', () => {
    sandbox.env.DPROBES_KPROBES = 'no';
    const [[backtrace]] = run(
      sandbox,
      { modtype: 'kernel' },
      [['ksys_read', ...IF_OURS]],
      sandbox.copy(wide),
      'reading',
    );
    expect(backtrace.frames[0]).to.include({ symbol: 'ksys_read', module: 'kernel' });
    expect(outline(sandbox, backtrace)).to.equal('… reading main … _start');
  });

  it('is whole at ticks, wherever they stop a task', () => {
    const probes = [['profile:199hz', 'maxhits = 60', 'log backtrace']];
    const [ticks] = run(sandbox, { modtype: 'kernel' }, probes, sandbox.copy(wide), 'repeating', '600000');
    const ours = ticks.map((tick) => outline(sandbox, tick)).filter((names) => /leaf|churn/.test(names));
    expect(ours.length).to.be.above(10);
    for (const names of ours) expect(names).to.match(/(leaf repeating main … _start|churn …)$/);
  });

  it("gives the task's whole stack as a value at ticks", () => {
    const probe = ['profile:199hz', 'maxhits = 60', ...COUNT_BY_STACK];
    const ticks = countedStacks(sandbox, [probe], sandbox.copy(wide), 'repeating', '600000');
    const ours = ticks.filter((tick) => /leaf|churn/.test(outline(sandbox, tick)));
    expect(ours).to.not.deep.equal([]);
    for (const tick of ours) {
      expect(outline(sandbox, tick)).to.match(/(leaf repeating main … _start|churn …)$/);
      expect(tick.cut).to.equal(undefined);
    }
  });

  it("names a module's functions", () => {
    loadDummy(1);
    const probes = [['dummy_xmit', 'maxhits = 1', 'log backtrace']];
    const [[backtrace]] = run(sandbox, { name: dummyModule(), modtype: 'kmod' }, probes, workload, 'packets');
    expect(backtrace.frames[0]).to.deep.equal({ symbol: 'dummy_xmit', symbolOffset: '0x0', module: 'dummy' });
    expect(kernelPart(backtrace)).to.include('dev_hard_start_xmit');
    expect(backtrace.frames.at(-1).symbol).to.equal('_start');
  });

  it('has no user frames in a thread of the kernel', () => {
    const probes = [['process_one_work', 'maxhits = 1', 'log backtrace']];
    sandbox.write('probes.rpn', rpn({ modtype: 'kernel' }, ...probes));
    sandbox.ok('--insert', 'probes.rpn', '--log-to', 'log', '--json');
    loadDummy(1);
    unloadDummy();
    sandbox.ok('--remove', '--all');
    const [backtrace] = decoded(sandbox).map(backtraceOf);
    expect(kernelPart(backtrace).join(' ')).to.match(
      /^process_one_work worker_thread kthread ret_from_fork\w*( \w+)?$/,
    );
    expect(kernelPart(backtrace)).to.have.length(backtrace.frames.length);
    expect(backtrace.cut).to.equal(undefined);
  });
});
