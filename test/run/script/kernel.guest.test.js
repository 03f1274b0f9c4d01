// Scripts that probe the kernel, beside a process.
const fs = require('node:fs');
const { expect } = require('chai');
const { whyNoSampling } = require('../../../dist/engine/process/sampling');
const { onProcessEnd, processIds, readProcess } = require('../../../dist/support/system/processes');
const { bpf } = require('../../../dist/support/system/bpf');
const { compile } = require('../../helpers/fixtures');
const { stateOf, until } = require('../../helpers/probing');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');

describe('a script that probes the kernel', () => {
  const sandbox = useSandbox();
  const workers = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread']);
  const busy = compile('cli/tools/fixtures/busy.c', ['-O2', '-g', '-pthread', '-fomit-frame-pointer']);
  beforeEach(() => sandbox.copy(workers));

  it('sees the whole machine but ourselves, while -c limits its process probes', async () => {
    const outsider = sandbox.start('./workers', ['1', '5', 'wait']);
    const script = `global forks, steps, own
      probe kernel.trace("sched_process_fork") { if (pid() == ${outsider.pid}) forks++ }
      probe kernel.trace("sys_enter") { if (execname() == "dprobes") own++ }
      probe process.function("step") { steps++ }
      probe end { printf("%d %d %d\\n", forks, steps, own) }`;
    const run = sandbox.startStap('-v', '-e', script, '-c', './workers 1 3 wait');
    await run.line(/starting run/, 'stderr');
    for (const each of [outsider, run]) {
      each.send();
      await each.line(/done/);
    }
    expect([await run.finish(), await run.line()]).to.eql([0, '1 3 0']);
  });

  it('ends without waiting for a hundred tracepoints to come out, and leaves none behind', async () => {
    const script = `global seen
      probe kernel.trace("ext4_*")?, kernel.trace("xen_*")?, kernel.trace("sched_*"), kernel.trace("mm_*") { seen = 1 }
      probe end { println(seen) }`;
    const { status, stdout, stderr } = sandbox.stap(['-v', '-e', script, '-c', './workers 1 1']);
    expect([status, stdout], stderr).to.eql([0, '1\n']);
    expect(Number(/(\d+) probe\(s\)/.exec(stderr)[1])).to.be.above(64);
    const closers = processIds().filter((pid) => readProcess(pid, 'cmdline').includes('close-links.js'));
    await Promise.all(closers.map((pid) => new Promise((resolve) => onProcessEnd(pid, resolve))));
    const NEXT_LINK_ID = 31;
    expect(() => bpf(NEXT_LINK_ID, { 0: 0 })).to.throw('ENOENT');
  });

  it("profiles one command with the kernel's frames, and no other process", async () => {
    const outsider = sandbox.start(sandbox.copy(busy), ['outsider']);
    await until(() => stateOf(outsider.pid) === 'T');
    const command = ['./busy', 'split', String(outsider.pid)];
    const { status, stdout, stderr } = sandbox.dprobes(
      'profile',
      '--name',
      'kernel',
      '--format',
      'folded',
      '--',
      ...command,
    );
    expect([status, await outsider.ended], stderr).to.eql([0, 0]);
    expect(stdout)
      .to.match(/^_start;.*;main;split;heavy \d+$/m)
      .and.not.include('outsider');
    expect(stdout).to.match(/;main;split;in_kernel;\w*read;entry_SYSCALL_64\w*;.*;vfs_read;/);
  });

  it("tells an ordinary user that Debian's kernel lets only root sample", () => {
    process.seteuid(65534);
    const refusal = whyNoSampling();
    process.seteuid(0);
    expect(refusal).to.include('kernel.perf_event_paranoid is 3');
  });

  it("is made from perf probe's definitions, for --add and for a tool", () => {
    const program = sandbox.path('workers');
    const adding = [
      '--add',
      'tracepoint:sched:sched_process_exec filename',
      '--add',
      'begin_new_exec bprm->argc n=arg1:x',
    ];
    sandbox.ok(...adding, '--name', 'kernel', '--json', '--log-to', 'log');
    sandbox.run(program, ['1', '1']);
    sandbox.ok('--del', '*_exec');
    const logged = sandbox
      .records('log')
      .map(({ text }) => text)
      .join('');
    expect(logged)
      .to.include(`sched_process_exec filename="${program}"\n`)
      .and.match(/^begin_new_exec argc=3 n=0xffff/m);

    const definitions = ['syscall:openat%return filename $retval', 'do_sys_openat2 dfd filename:string'];
    const target = ['--if', 'filename == "/none"', '--name', 'kernel', '--', 'cat', '/none'];
    const { stdout, stderr } = sandbox.dprobes('trace', ...definitions, ...target);
    expect(stdout.replace(/^\S+ +\d+ +/gm, ''), stderr).to.equal(
      'do_sys_openat2 dfd=-100 filename="/none"\nopenat__return filename="/none" retval=-2\n',
    );
  });

  it('is inserted from a PPDF, and ends by itself at exit()', async () => {
    const script = `probe kernel.trace("sched_process_exec") { if (execname() == "workers") { println("ran"); exit() } }
      probe end { println("ended") }`;
    sandbox.write('once.stp', script);
    sandbox.ok('--build-ppdf', 'once.stp');
    sandbox.ok('--apply-ppdf', 'once.stp.ppdf', '--log-to', 'log');
    const follower = sandbox.startDprobes('--follow');
    await follower.line(/following/, 'stderr');
    sandbox.run('./workers', ['1', '1']);
    expect(await follower.ended).to.equal(0);
    expect(sandbox.read('log')).to.match(/\| ran\n[^]*\| ended\n$/);
    expect(fs.readdirSync(sandbox.stateDir)).to.eql([]);
  });

  it('counts every tick that interrupts a handler which adds to the same arrays', () => {
    const CALLS = 2000;
    const run = (count) => {
      const script = `global n, sizes
        function note(what) { ${count}; sizes[what] <<< 1 }
        probe process("./workers").function("step") { note("step"); for (i = 0; i < 200; i++) {} }
        probe timer.profile.freq.hz(250) { note("tick") }
        probe timer.ms(300), end {
          foreach (what in n) printf("%s %d %d\\n", what, n[what], @count(sizes[what]))
          delete n; delete sizes
        }`;
      const args = ['--insert', sandbox.write('nest.stp', script), '--json', '--', './workers', '2', String(CALLS)];
      const records = jsonLines(sandbox.dprobes(...args).stdout);
      const printed = records.map(({ text = '' }) => text).join('');
      const totalOf = (what, column) =>
        [...printed.matchAll(new RegExp(`^${what} (\\d+) (\\d+)$`, 'gm'))].reduce((sum, row) => sum + +row[column], 0);
      const probes = records.at(-1).summary.modules.flatMap((module) => module.probes);
      const [step, tick] = [/step/, /profile/].map((name) => probes.find(({ location }) => name.test(location)));
      return { step, tick, totals: ['step', 'tick'].flatMap((what) => [totalOf(what, 1), totalOf(what, 2)]) };
    };
    const { step, tick, totals } = run('n[what]++');
    expect(totals).to.eql([2 * CALLS, 2 * CALLS, tick.hits, tick.hits]);
    expect([step.missed, tick.missed]).to.eql([0, 0]);
    // Ticks do come inside that handler: where it needs the common lock, they are missed.
    expect(run('n[what] = n[what] + 1').tick.missed).to.be.above(0);
  });

  it("writes to ftrace's buffer and the kernel's log, more often than one open /dev/kmsg may", () => {
    const script = `probe kernel.trace("sched_process_exec") {
      if (pid() != target()) next
      ftrace("traced " . execname())
      for (i = 0; i < 12; i++) printk(6, sprintf("from a script %d", i)) }`;
    expect(sandbox.stap(['-g', '-e', script, '-c', './workers 1 1'])).to.include({ status: 0, stderr: '' });
    expect(fs.readFileSync('/sys/kernel/tracing/trace', 'utf8')).to.contain('tracing_mark_write: traced workers\n');
    expect(sandbox.run('busybox', ['dmesg', '-r']).stdout.match(/^<14>.* from a script \d+$/gm)).to.have.length(12);
  });
});
