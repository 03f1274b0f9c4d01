// Process events, perf events, watchpoints and many tracepoints at once, on whichever kernel the guest has.
const fs = require('node:fs');
const { expect } = require('chai');
const { dprobesStap } = require('../../../dist/cli/stap/main');
const { OWN_PROCESS_NAME } = require('../../../dist/engine/kernel/ebpf/layout');
const { canReadCounters } = require('../../../dist/engine/kernel/ebpf/hooks/perf-counters');
const { nameThreads } = require('../../../dist/support/system/processes');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');
const { start } = require('../tapset/running');

function describeEventPoints() {
  describe('probe points for events', () => {
    const lives = compile('lang/stap/fixtures/lives.c', ['-static', '-pthread']);
    const sandbox = useSandbox();
    before(() => nameThreads(OWN_PROCESS_NAME));

    async function linesOf(script, command) {
      expect(await dprobesStap(['-o', sandbox.path('out'), '-c', command, '-e', script])).to.equal(0);
      return sandbox.read('out').split('\n').filter(Boolean);
    }

    it('follows the processes, threads, system calls, faults and data of a command', async () => {
      const [program, other] = ['lives', 'other'].map((name) => sandbox.copy(lives, name));
      const lines = await linesOf(
        String.raw`
        global faults, strays, threads
        function who() { return (pid() == target() ? "target " : "child ") . execname() }
        probe process.begin, process("${program}").end { println(pp() =~ "end$" ? "end " : "begin ", who()) }
        probe process.thread.begin, process.thread.end { threads .= sprintf(" %s %d", pp(), tid() != pid()) }
        probe process("${program}").syscall { if ($syscall == 17) println($arg2, $arg3, $arg4, $arg5, $arg6) }
        probe process.syscall.return { if ($syscall == 17) println($return) }
        probe perf.sw.page_faults.sample(1).process { if (execname() == "touching") faults++; strays += execname() == "other" && user_mode() }
        probe kernel.data("vm_dirty_ratio").rw { if (pid() == target()) println("read") }
        probe end { println(faults >= 64, " ", strays, threads) }`,
        `${program} ${other}`,
      );
      expect(lines.filter((line, index) => line !== 'read' || lines[index - 1] !== line)).to.eql([
        'begin target lives',
        ...['begin child lives', 'end child lives'],
        ...['begin child lives', 'end child other', 'begin child other'],
        ...['2345-6', '-9', 'read', 'end target lives'],
        '1 0 process.thread.begin 1 process.thread.end 1',
      ]);
    });

    it('begins a process that is running, as if in that process', async () => {
      const program = sandbox.copy(lives);
      fs.chmodSync(sandbox.dir, 0o755);
      const target = sandbox.start(program, ['wait', 'for it'], { env: { COLOUR: 'green' }, uid: 7, gid: 8 });
      const thread = await target.line();
      const text = String.raw`
        probe process("${program}").begin { println(pid(), " ", execname(), " ", uid(), " ", ppid(), " ", cmdline_arg(2), " ", env_var("COLOUR")) }
        probe process(${target.pid}).thread.begin { println(tid()) }
        probe process("${program}").end { println("end ", pid()) }`;
      const run = await start({ file: 'running.stp', text });
      target.send();
      await target.finish();
      expect(await run.stop()).to.equal(
        `${target.pid} lives 7 ${process.pid} for it green\n${thread}\nend ${target.pid}\n`,
      );
    });

    it('tells many tracepoints apart, which share one program', async () => {
      const lines = await linesOf(
        String.raw`global seen
        probe kernel.trace("sched:*"), kernel.trace("task:*"), kernel.trace("signal:*"), kernel.trace("filelock:*"), kernel.trace("oom:*") {
          if (pid() == target() && $$name =~ "^sched_process_ex") seen[$$system, $$name] = $$parms
        }
        probe end { foreach ([group+, name] in seen) println(group, " ", name, " ", seen[group, name] =~ "^p=0xf") }`,
        sandbox.copy(lives),
      );
      expect(lines.sort()).to.eql(['sched sched_process_exec 1', 'sched sched_process_exit 1']);
    });

    it("counts a thread's own events, or says that the kernel does not allow it", async () => {
      const program = sandbox.copy(lives);
      const text = `probe perf.sw.page_faults.counter("faults") {}
        probe process("${program}").function("touchPages").return { print(@perf("faults") - @entry(@perf("faults"))) }`;
      if (!canReadCounters()) {
        const error = await start({ file: 'counter.stp', text }).catch((each) => each);
        expect(error.diagnostics[0].message).to.match(/does not let a probe read a perf counter/);
        return;
      }
      // The code and the stack may take a few more faults.
      expect(Number(await linesOf(text, `${program} ./absent`))).to.be.within(64, 80);
    });

    it('says that there are no hardware counters', async () => {
      expect(fs.existsSync('/sys/bus/event_source/devices/cpu')).to.equal(false);
      const error = await start({ file: 'cycles.stp', text: 'probe perf.hw.cpu_cycles { exit() }' }).catch(
        (each) => each,
      );
      expect(error.message).to.match(/^perf.hw.cpu_cycles needs .* this machine has no PMU/);
    });
  });
}

module.exports = { describeEventPoints };
