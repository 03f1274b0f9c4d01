const { expect } = require('chai');
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const { useSandbox } = require('../../helpers/sandbox');
const { loadModule, start } = require('../tapset/running');
const { BANK, LEDGER } = require('./fixtures/bank');

describe('@var of another module, in the kernel', function () {
  this.timeout(300_000);
  const sandbox = useSandbox();
  before(() => loadModule('drivers/net/dummy'));
  after(() => execFileSync('busybox', ['rmmod', 'dummy']));

  it("reads a forked child's files from a timer, and finds the kernel and a module from a program", async () => {
    const [ledger, bank] = [LEDGER, BANK].map((each) => sandbox.copy(each));
    const text = `global samples
      probe process("${bank}").function("audit") {
        module = &@var("__this_module", "dummy")
        printdln(" ", kernel_string(@cast(&@var("init_task", "kernel"), "task_struct", "kernel")->comm),
          kernel_string(@cast(module, "module", "kernel")->name),
          kernel_string(@cast(&@var("dummy_link_ops", "dummy"), "rtnl_link_ops", "kernel")->kind))
      }
      probe timer.profile {
        if (execname() == "bank" && @try(@var("branch", "${bank}")->rate, 0) == 4 && !samples++)
          println("child ", @var("book", "${ledger}")->totals[0])
      }`;
    const run = await start({ file: 'foreign.stp', text });
    const child = spawn(bank, ['spin']);
    const ended = once(child, 'exit');
    await run.until((output) => expect(output).to.include('child'));
    child.kill('SIGKILL');
    await ended;
    expect(await run.stop()).to.equal('swapper/0 dummy dummy\nchild 160\n');
  });
});
