// The names of the kernel's addresses, its stacks, and the context functions at each kind of kernel probe.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { expect } = require('chai');
const { plugin } = require('../../output/backtrace/support');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');
const { loadModule, start } = require('./running');

const names = compile('lang/tapset/fixtures/names.c', ['-O2', '-g', '-Wl,--build-id=none']);
const library = plugin();

/** kthreadd sleeps in the same place nearly always. */
const SCRIPT = `
  global in_kernel, in_module, returns, ticks, said
  function real(name) { return substr(name, 0, 999) }
  probe module("dummy").function("dummy_get_stats64") {
    if (in_module) next
    in_module = addr(); in_kernel = caller_addr()
    printdln("|", "entry", probefunc(), real(symdata(in_module)), modname(in_module), probemod(), probe_type(), stack(0) == addr())
    printdln("|", "caller", real(symdata(in_kernel)), symdata(in_kernel), modname(in_kernel), @try(modname(5), "none"), real(symname(5)))
    printdln("|", "stack", stack_size(), stack_used() + stack_unused(), stack_used() > 0, stack_unused() > 0)
    printdln("|", "lines", str_replace(sprint_backtrace(), "\\n", ","))
    if (symfile(in_kernel) == "") println("empty")
  }
  probe module("dummy").function("dummy_get_stats64").return { if (!returns++) printdln("|", "return", real(probefunc()), ppfunc()) }
  probe syscall.poll.return {
    if (execname() == "names" && !said && (sleeping = task_backtrace(pid2task(2))) != "") {
      said = 1
      printdln("|", "syscall", probefunc(), is_return(), probe_type())
      print_syms(sleeping)
    }
  }
  probe timer.profile { if (user_mode() && execname() == "names") ticks[probefunc()]++ }
  probe timer.ms(100) { if (said && "spin" in ticks) println("spinning") }
  probe end { printdln("|", "end", real(symdata(in_module)), real(symdata(in_kernel)), modname(in_module)) }`;

function onAnyKernel() {
  describe("the names of the kernel's addresses", function () {
    this.timeout(600_000);
    const sandbox = useSandbox();
    before(() => loadModule('drivers/net/dummy'));
    after(() => execFileSync('busybox', ['rmmod', 'dummy']));

    it('are strings, and the same in probes, in end and in print', async () => {
      const run = await start({ file: 'names.stp', text: SCRIPT });
      const spinning = sandbox.start(sandbox.copy(names), [sandbox.copy(library)]);
      // A hit may miss the lock, so the device is asked for its statistics until both of its probes have printed.
      await run.until((output) => {
        fs.readFileSync('/proc/net/dev');
        for (const word of ['entry|', 'return|', 'spinning']) expect(output).to.include(word);
      });
      await spinning.finish();
      const output = await run.stop();
      const fieldsOf = (name) => new RegExp(`^${name}\\|(.*)`, 'm').exec(output)?.[1].split('|');

      const [inModule, inKernel] = fieldsOf('end');
      expect(inModule).to.match(/^dummy_get_stats64\+0x\w+\/0x\w+ \[dummy\]$/);
      expect(inKernel).to.match(/^dev_get_stats\+0x\w+\/0x\w+ \[kernel\]$/);
      expect(fieldsOf('end')[2]).to.equal('dummy');
      expect(fieldsOf('entry')).to.eql(['dummy_get_stats64', inModule, 'dummy', 'dummy', 'kprobe', '1']);
      expect(fieldsOf('caller')).to.eql([inKernel, inKernel, 'kernel', 'none', '0x5']);
      expect(fieldsOf('stack')).to.eql(['16384', '16384', '1', '1']);
      expect(fieldsOf('lines')[0]).to.match(/^dummy_get_stats64\+0x\w+ \[dummy\],dev_get_stats\+0x\w+ \[kernel\],/);
      expect(fieldsOf('return')).to.eql(['dev_get_stats', 'dummy_get_stats64']);
      expect(fieldsOf('syscall')).to.eql(['poll', '1', 'kernel_tracepoint']);
      expect([...output.matchAll(/^ 0x\w+ : (\w+)\+/gm)].map(([, name]) => name).join(' ')).to.match(
        /schedule.* kthreadd ret_from_fork/,
      );
      expect(output).to.include('spinning');
      expect(run.streams.warning).to.match(/symfile\(\) gave a placeholder.*look it up in a timer or in end/);
    });
  });
}

module.exports = { onAnyKernel };
