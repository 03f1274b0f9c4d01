// Guest tests that run on each of Debian's kernels, whose structures differ.
const { expect } = require('chai');
const { rpn } = require('../../helpers/probing');
const { backtraceOf, decoded, outline, stacks } = require('./support');

/** The program reads from descriptor -42, as nothing else does. */
const IF_OURS = ['push arg, 1', 'push 42', 'add', 'push 0xffffffff', 'and', 'jz ours', 'abort', 'ours: log backtrace'];

const kernelPart = ({ frames }) => frames.filter(({ module }) => module === 'kernel').map(({ symbol }) => symbol);

/** Gives the backtraces of each probe. */
function run(sandbox, header, probes, ...command) {
  const numbered = probes.map(([location, ...lines], minor) => [location, `minor = ${minor}`, ...lines]);
  sandbox.write('probes.rpn', rpn({ major: 1, logmax: 2048, ...header }, ...numbered));
  sandbox.ok('--insert', 'probes.rpn', '--log-to', 'log', '--json', '--', ...command);
  const records = decoded(sandbox);
  return probes.map((_, index) => records.filter(({ minor }) => minor === index).map(backtraceOf));
}

const COUNT_BY_STACK = ['str ustack', 'push 1', 'bump seen', 'finish'];

/** Gives the named stacks that the kernel's probes have counted in `seen`. */
function countedStacks(sandbox, probes, ...command) {
  sandbox.write('probes.rpn', rpn({ modtype: 'kernel', declare: 'seen[string]' }, ...probes));
  sandbox.ok('--insert', 'probes.rpn', '--log-to', 'log', '--json', '--', ...command);
  const [{ elements }] = sandbox.records('log').pop().summary.modules[0].declared;
  return elements.flatMap(({ stacks = [], value }) => stacks.map((stack) => ({ ...stack, count: Number(value) })));
}

function onAnyKernel(sandbox) {
  const [wide, narrow] = [stacks(), stacks(['-m32'])];

  it("has the kernel's frames by name, and then those of the task", () => {
    const script = `${sandbox.copy(wide)} reading && ${sandbox.copy(narrow, 'narrow')} reading`;
    const probes = ['ksys_read', 'ksys_read%return', 'syscall:read'].map((location) => [location, ...IF_OURS]);
    const [entries, returns, calls] = run(sandbox, { modtype: 'kernel' }, probes, 'sh', '-c', script);
    expect([entries.length, returns.length, calls.length]).to.deep.equal([2, 2, 1]);
    for (const backtrace of [...entries, ...returns, ...calls]) {
      expect(outline(sandbox, backtrace)).to.equal('… reading main … _start');
      expect(backtrace.cut).to.equal(undefined);
    }
    for (const backtrace of entries) expect(kernelPart(backtrace).at(-1)).to.match(/^(entry_SYS|asm_int80)/);
    expect(entries[0].frames[0]).to.include({ symbol: 'ksys_read', module: 'kernel' });
    // The kernel puts the probe after an endbr64.
    expect(entries[0].frames[0].symbolOffset).to.be.oneOf(['0x0', '0x4']);
    expect(kernelPart(entries[0])).to.include('do_syscall_64');
    expect(returns[0].frames).to.deep.equal(entries[0].frames.slice(1));
    expect(entries[1].frames.map(({ symbol }) => symbol)).to.include('__kernel_vsyscall');
  });

  it("counts by the task's whole stack at a function, its return and a tracepoint", () => {
    const handler = [...IF_OURS.slice(0, -1), 'ours: nop', ...COUNT_BY_STACK];
    const probes = ['ksys_read', 'ksys_read%return', 'syscall:read'].map((location) => [location, ...handler]);
    const counted = countedStacks(sandbox, probes, sandbox.copy(wide), 'reading');
    expect(counted.map((stack) => [outline(sandbox, stack), stack.count, stack.cut])).to.deep.equal([
      ['… reading main … _start', 3, undefined],
    ]);
  });
}

module.exports = { onAnyKernel, run, kernelPart, countedStacks, COUNT_BY_STACK, IF_OURS };
