// Guest tests that run on each of Debian's kernels, whose structures differ.
const { expect } = require('chai');
const { loadDummy, unloadDummy, dummyModule, workload } = require('../kernel/any-kernel');
const { rpn } = require('../support/probing');
const { useSandbox } = require('../support/sandbox');
const { backtraceOf, decoded, outline, stacks } = require('./support');

/** The program reads from descriptor -42, as nothing else does. */
const IF_OURS = ['push arg, 1', 'push 42', 'add', 'push 0xffffffff', 'and', 'jz ours', 'abort', 'ours: log backtrace'];

const kernelPart = ({ frames }) => frames.filter(({ module }) => module === 'kernel').map(({ symbol }) => symbol);

function onAnyKernel() {
  const sandbox = useSandbox();
  const [wide, narrow] = [stacks(), stacks(['-m32'])];
  afterEach(unloadDummy);

  /** Gives the backtraces of each probe. */
  function run(header, probes, ...command) {
    const numbered = probes.map(([location, ...lines], minor) => [location, `minor = ${minor}`, ...lines]);
    sandbox.write('probes.rpn', rpn({ major: 1, logmax: 2048, ...header }, ...numbered));
    sandbox.ok('--insert', 'probes.rpn', '--log-to', 'log', '--json', '--', ...command);
    const records = decoded(sandbox);
    if (true) console.log(records.slice(0,6).map((r)=>backtraceOf(r).frames.map(f=>f.symbol?f.symbol+'+'+f.symbolOffset:JSON.stringify(f)).join(' ')+' '+backtraceOf(r).cut).join('\n'));
    return probes.map((_, index) => records.filter(({ minor }) => minor === index).map(backtraceOf));
  }

  it("has the kernel's frames by name, and then those of the task", () => {
    const script = `${sandbox.copy(wide)} reading && ${sandbox.copy(narrow, 'narrow')} reading`;
    const probes = ['ksys_read', 'ksys_read%return', 'syscall:read'].map((location) => [location, ...IF_OURS]);
    const [entries, returns, calls] = run({ modtype: 'kernel' }, probes, 'sh', '-c', script);
    expect([entries.length, returns.length, calls.length]).to.deep.equal([2, 2, 1]);
    for (const backtrace of [...entries, ...returns, ...calls]) {
      expect(outline(sandbox, backtrace)).to.equal('… reading main … _start');
      expect(backtrace.cut).to.equal(undefined);
      expect(kernelPart(backtrace).at(-1)).to.match(/^(entry_SYS|asm_int80)/);
    }
    expect(entries[0].frames[0]).to.deep.equal({ symbol: 'ksys_read', symbolOffset: '0x0', module: 'kernel' });
    expect(kernelPart(entries[0])).to.include('do_syscall_64');
    expect(returns[0].frames).to.deep.equal(entries[0].frames.slice(1));
    expect(entries[1].frames.map(({ symbol }) => symbol)).to.include('__kernel_vsyscall');
  });

  it('has none of its own frames under fentry', () => {
    sandbox.env.DPROBES_KPROBES = 'no';
    const [[backtrace]] = run({ modtype: 'kernel' }, [['ksys_read', ...IF_OURS]], sandbox.copy(wide), 'reading');
    expect(backtrace.frames[0]).to.include({ symbol: 'ksys_read', module: 'kernel' });
    expect(outline(sandbox, backtrace)).to.equal('… reading main … _start');
  });

  it('is whole at ticks, wherever they stop a task', () => {
    const probes = [['profile:199hz', 'maxhits = 60', 'log backtrace']];
    const [ticks] = run({ modtype: 'kernel' }, probes, sandbox.copy(wide), 'repeating', '300000');
    const ours = ticks.map((tick) => outline(sandbox, tick)).filter((names) => /leaf|churn/.test(names));
    expect(ours.length).to.be.above(10);
    for (const names of ours) expect(names).to.match(/(leaf repeating main … _start|churn …)$/);
  });

  it("names a module's functions", () => {
    loadDummy(1);
    const probes = [['dummy_xmit', 'maxhits = 1', 'log backtrace']];
    const [[backtrace]] = run({ name: dummyModule(), modtype: 'kmod' }, probes, workload, 'packets');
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
}

module.exports = { onAnyKernel };
