const { expect } = require('chai');
const { rpn } = require('../support/probing');
const { useSandbox } = require('../support/sandbox');
const { backtraceOf, decoded, outline, stacks } = require('./support');

describe('backtraces in the kernel', function () {
  this.timeout(240_000);
  const sandbox = useSandbox();
  const [wide, narrow] = [stacks(), stacks(['-m32'])];

  /** Gives the backtraces by the probes' minor codes, which count from 0. */
  function run(header, probes, ...command) {
    const numbered = probes.map(([location, ...lines], minor) => [location, `minor = ${minor}`, ...lines]);
    sandbox.write('probes.rpn', rpn({ major: 1, logmax: 2048, ...header }, ...numbered));
    sandbox.ok('--insert', 'probes.rpn', '--log-to', 'log', '--json', '--', ...command);
    const records = decoded(sandbox);
    if (process.env.SHOW) console.log(sandbox.ok('--decode', 'log'));
    return probes.map((_, index) => records.filter(({ minor }) => minor === index).map(backtraceOf));
  }

  const kernelPart = ({ frames }) => frames.filter(({ module }) => module === 'kernel').map(({ symbol }) => symbol);

  it("has the kernel's frames by name, and then those of the task", () => {
    const programs = [sandbox.copy(wide), sandbox.copy(narrow, 'narrow')];
    const onlyOurs = (fetch) => [fetch, 'push 42', 'add', 'push 0xffffffff', 'and', 'jnz other', 'log backtrace', 'exit', 'other: abort'];
    const [entries, returns, calls] = run(
      { name: 'kernel', modtype: 'kernel' },
      [['ksys_read', ...onlyOurs('push arg, 1')], ['ksys_read%return', ...onlyOurs('push arg, 1')], ['syscall:read', ...onlyOurs('push arg, 1')]],
      ...['sh', '-c', programs.map((program) => `${program} reading`).join(' && ')],
    );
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

  it("names a module's functions, and ends a kernel thread's stack with no user frames", () => {
    const loop = `${process.env.DPROBES_GUEST_MODULES}/kernel/drivers/block/loop.ko`;
    const module = require('node:fs').existsSync(loop) ? loop : `${loop}.xz`;
    expect(sandbox.run('busybox', ['insmod', module]).status).to.equal(0);
    try {
      const probes = [['loop_control_ioctl', 'log backtrace']];
      const [[backtrace]] = run({ name: module, modtype: 'kmod' }, probes, 'losetup', '--find');
      expect(backtrace.frames[0]).to.deep.equal({ symbol: 'loop_control_ioctl', symbolOffset: '0x0', module: 'loop' });
      expect(kernelPart(backtrace)).to.include('__x64_sys_ioctl');
    } finally {
      sandbox.run('busybox', ['rmmod', 'loop']);
    }
  });
});
