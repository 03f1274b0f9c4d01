const { expect } = require('chai');
const { setTimeout } = require('node:timers/promises');
const { dprobesStap } = require('../../../dist/cli/stap/main');
const { readProcess } = require('../../../dist/support/system/processes');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');
const { start } = require('../tapset/running');

describe('kernel probe points', () => {
  const calls = compile('lang/stap/fixtures/calls.c', ['-static']);
  const sandbox = useSandbox();

  /** In this process: in the guest, starting the command takes longer than its work. */
  async function linesOf(script, command = calls) {
    expect(await dprobesStap(['-o', sandbox.path('out'), '-c', command, '-e', script])).to.equal(0);
    return sandbox.read('out').split('\n').filter(Boolean);
  }

  it('sees system calls, also those by the 32-bit convention', async () => {
    const lines = await linesOf(String.raw`
      global asked, counts
      probe syscall.* { if (pid() == target()) counts[name]++ }
      probe syscall.getpgid { if (pid() == target()) asked += pid }
      probe syscall.openat { if (dfd == -77) println(name, "(", argstr, ") ", filename, " ", int_arg(1)) }
      probe nd_syscall.openat.return { if ($dfd == -77) println(retval, " ", retstr, " ", returnval()) }
      probe syscall.read.return { if ($fd == 40) println(name, " ", retval, " ", @entry($count + 1)) }
      probe syscall.pread { if (fd == 40) println(name, " ", count, " ", syscall_nr) }
      probe syscall.lseek { if (fildes == 40) println(name, "(", argstr, ") ", syscall_nr) }
      probe syscall.execve { if (ppid() == target()) println(filename, " ", args) }
      probe syscall_any { if (pid() == target() && syscall_nr == 20) println(name) }
      probe end { println(counts["getpgid"], " ", counts["writev"], counts["getpid"], " ", asked, " ", syscall_num("futex")) }`);
    expect(lines).to.eql([
      'openat(-77, "/no/such/file", O_RDONLY|O_NOFOLLOW) "/no/such/file" -77',
      '-2 -2 (ENOENT) -2',
      'read 37 38',
      'pread 5 17',
      'writev',
      'getpid',
      'lseek(40, -9, SEEK_CUR) 19',
      '"/no/such/file" ["/no/such/file", "a b"]',
      '100 11 -5050 202',
    ]);
  });

  it('reads the arguments of functions and tracepoints', async () => {
    const lines = await linesOf(String.raw`
      probe kernel.function("vfs_read") {
        if ($count != 37 || pid() != target()) next
        i = 1
        file = $file
        println(ppfunc(), " ", kernel_string($file->f_path->dentry->d_name->name), " ", $file->f_inode->i_rdev & 255)
        println($file->f_path->dentry->d_name->name[i], " ", file->f_inode->i_rdev >> 20, " ", $$parms =~ " count=0x25 ")
      }
      probe kprobe.function("vfs_read") { if (ulong_arg(3) == 37 && pid() == target()) println(pp()) }
      probe kernel.function("vfs_rea[d]").return { if ($count == 37 && pid() == target()) println($$return) }
      probe kernel.trace("sched:sched_process_for*") {
        if ($parent->tgid == target())
          println($$name, " ", kernel_string($child->comm), " ", @cast($child, "task_struct")->real_parent == $parent)
        if ($parent->tgid == target())
          println($child->comm$, " ", $child->restart_block->nanosleep->type$, " ", $child->se->load$)
      }`);
    expect(lines).to.eql([
      'vfs_read zero 5',
      '101 1 1',
      'kprobe.function("vfs_read")',
      'return=0x25',
      'sched_process_fork calls 1',
      '"calls" TT_NONE {.weight=1048576, .inv_weight=4194304}',
    ]);
  });

  it('runs no handler that needs @entry for a call that was under way', async () => {
    const target = sandbox.start('cat');
    target.send('started');
    await target.line();
    while (!readProcess(target.pid, 'syscall').startsWith('0 ')) await setTimeout(5);
    const script = `probe syscall.read.return { if (pid() == target()) { println(retval, " ", @entry(pid()) == pid()); exit() } }`;
    const run = await start({ file: 'entry.stp', text: script, target: target.pid });
    for (const line of ['a', 'bcd']) {
      target.send(line);
      await target.line();
    }
    expect(await run.stop()).to.equal('4 1\n');
  });

  it("runs on the kernel's clocks", async () => {
    const lines = await linesOf(
      `global seen
       probe timer.profile, timer.jiffies(2), perf.sw.cpu_clock.sample(5000000) { seen[pp()] = 1 }
       probe timer.ms(50) { count = 0; foreach (point in seen) count++; if (count == 3) exit() }
       probe end { foreach (point+ in seen) println(point) }`,
      "sh -c 'while :; do :; done'",
    );
    expect(lines).to.eql(['perf.sw.cpu_clock.sample(5000000)', 'timer.jiffies(2)', 'timer.profile']);
  });
});
