const { expect } = require('chai');
const { dprobesStap } = require('../../dist/cli/stap/main');
const { compile } = require('../support/fixtures');
const { useSandbox } = require('../support/sandbox');

describe('kernel probe points', () => {
  const calls = compile('stap/fixtures/calls.c', ['-static']);
  const sandbox = useSandbox();

  /** In this process: in the guest, starting the command takes longer than its work. */
  async function linesOf(script, command = calls) {
    expect(await dprobesStap(['-o', sandbox.path('out'), '-c', command, '-e', script])).to.equal(0);
    return sandbox.read('out').split('\n').filter(Boolean);
  }

  it('sees system calls, and takes no 32-bit call for another', async () => {
    const lines = await linesOf(String.raw`
      global asked, counts
      probe syscall.* { if (pid() == target()) counts[name]++ }
      probe syscall.getpgid { if (pid() == target()) asked += pid }
      probe syscall.openat { if (dfd == -77) println(name, "(", argstr, ") ", filename, " ", int_arg(1)) }
      probe nd_syscall.openat.return { if ($dfd == -77) println(retval, " ", retstr, " ", returnval()) }
      probe syscall.read.return { if ($fd == 40) println(name, " ", retval, " ", @entry($count + 1)) }
      probe syscall.pread { if (fd == 40) println(name, " ", count, " ", syscall_nr) }
      probe syscall_any { if (pid() == target() && syscall_nr == 20) println(name) }
      probe end { println(counts["getpgid"], " ", counts["writev"], " ", asked, " ", syscall_num("futex")) }`);
    expect(lines).to.eql([
      'openat(-77, "/no/such/file", 0x20000, 00) "/no/such/file" -77',
      '-2 -2 (ENOENT) -2',
      'read 37 38',
      'pread64 5 17',
      'writev',
      'compat_20',
      '100 1 -5050 202',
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
      }`);
    expect(lines).to.eql([
      'vfs_read zero 5',
      '101 1 1',
      'kprobe.function("vfs_read")',
      'return=0x25',
      'sched_process_fork calls 1',
    ]);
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
