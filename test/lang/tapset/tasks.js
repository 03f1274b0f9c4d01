// The functions that read the kernel's tasks, in probes and in host handlers. These run on each of Debian's kernels.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const readline = require('node:readline');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { linesOf, start } = require('./running');

const TENANT = compile('lang/tapset/fixtures/tenant.c', ['-O1', '-static', '-pthread']);
const NARROW = compile('lang/tapset/fixtures/narrow.c', ['-O1', '-static', '-m32']);

/** What to print in the tenant's second thread, and the text. `$1` is the tenant's id, and `$2` that of its parent. */
const IN_THREAD = [
  ['pid() == $1, tid() != $1, pid2task(tid()) == me, pid2task($1) == me->group_leader', '1 1 1 1'],
  ['pid2execname(tid()), pid2execname($1), pid2task(tid())->tgid == $1', 'marker tenant 1'],
  ['pid2task(0), pid2task(-1), pid2task(4194303), pid2task($1 + (1 << 32)), proc_mem_rss(4194303)', '0 0 0 0 0'],
  ['task_pid(me) == $1, task_tid(me) == tid(), ppid() == $2, pgrp() == $1, sid() == $1', '1 1 1 1 1'],
  [
    'task_utime_tid(tid()) <= task_utime(), task_stime_tid(4194303), task_start_time(tid()) > task_start_time($1)',
    '1 0 1',
  ],
  ['proc_mem_size_pid(tid()) == proc_mem_size(), proc_mem_txt_pid($1) == proc_mem_txt()', '1 1'],
  ['task_rlimit_nofile(me), task_rlimit_core(me), task_rlimit_cpu(me)', '100 0 -1'],
  ['task_rlimit(me, "RLIMIT_NOFILE"), task_rlimit(me, "NOFILE")', '100 -1'],
  ['fullpath_struct_path(task_cwd_path(me)), fullpath_struct_file(me, current_exe_file())', `/proc ${TENANT}`],
  ['task_exe_file(pid2task($2)) == current_exe_file(), task_exe_file(pid2task(2))', '1 0'],
  ['task_open_file_handles(me), task_fd_lookup(me, 1) != 0, @try(task_fd_lookup(me, 9), -1)', '3 1 -1'],
  ['cmdline_args(1, 0, ","), cmdline_args(1, 2, ","), cmdline_arg(2) == "", uarch_bytes()', 'a,"",c a,"" 1 8'],
  ['task_ancestry(pid2task(2), 0), substr(pstrace(me), 0, 8) == " marker("', 'swapper/0=>kthreadd 1'],
  ['ns_pid() == pid(), ns_tid() == tid(), task_ns_pid(me) == $1, ns_uid(), ns_egid()', '1 1 1 0 0'],
  ['(_target_namespaces = $1) > 0, ns_pid(), ns_tid(), ns_ppid(), ns_pgrp(), ns_sid()', '1 1 2 0 1 1'],
  ['ns_uid(), ns_egid(), task_ns_pid(me), task_ns_tid(pid2task(1))', '0 0 1 0'],
  ['waited >= 2500000, @try(register("rax"), -1), sprint_loadavg() =~ "^[0-9]+[.]"', '1 -1 1'],
];

/** The same for the end handler, while the tenant sleeps. */
const AT_END = [
  ['pid2execname($1), task_pid(task_parent(pid2task($1))) == $2, task_rlimit_nofile(pid2task($1))', 'tenant 1 100'],
  ['task_pid(task_current()) == stp_pid(), pexecname() == pid2execname(ppid()), proc_mem_rss() > 0', '1 1 1'],
  ['fullpath_struct_path(task_cwd_path(pid2task($1))), task_execname(kept)', '/proc marker'],
  ['@try(kernel_long(-4096), -1), user_string(kept_user, "unread")', '-1 unread'],
];

const printing = (label, rows) =>
  rows.map(([calls], index) => `printdln(" ", "${label}${index}", ${calls})`).join('\n');

const SCRIPT = `
  global kept, kept_user
  probe kernel.trace("sys_enter") {
    if (execname() == "narrow" && $id == 4)
      printdln(" ", "narrow", user_long($regs->cx), user_ulong($regs->cx), uarch_bytes(), __ulong(-2))
    if (execname() != "marker" || $regs->di != 424242 || kept) next
    kept = me = task_current()
    kept_user = me->mm->arg_start
    started = ktime_get_ns(); mdelay(2); udelay(500); waited = ktime_get_ns() - started
    ${printing('thread', IN_THREAD)}
    raise(10)
  }
  probe end {
    ${printing('end', AT_END)}
    printdln(" ", "size", proc_mem_size($1))
    printdln(" ", "jiffies", jiffies(), HZ())
  }`;

const kernelJiffies = () => Number(/^jiffies: (\d+)/m.exec(fs.readFileSync('/proc/timer_list', 'latin1'))[1]);

function onAnyKernel() {
  describe('the task functions', function () {
    this.timeout(300_000);
    const seen = {};
    let tenant;

    before(async () => {
      tenant = spawn(TENANT, ['a', '', 'c'], { stdio: ['pipe', 'pipe', 'inherit'] });
      const said = readline.createInterface({ input: tenant.stdout })[Symbol.asyncIterator]();
      const { value: pid } = await said.next();
      const run = await start({ file: 'tasks.stp', text: SCRIPT, args: [pid, String(tenant.pid)] });
      execFileSync(NARROW);
      tenant.stdin.write('\n');
      seen.signal = (await Promise.race([said.next(), run.ended])).value;
      seen.lines = linesOf(await run.stop());
      seen.size = fs.readFileSync(`/proc/${pid}/statm`, 'latin1').split(' ')[0];
      seen.jiffies = kernelJiffies();
    });
    after(() => {
      tenant.stdin.end();
      return tenant.exitCode ?? once(tenant, 'exit');
    });

    const valueOf = (label) => seen.lines.find((line) => line.startsWith(`${label} `))?.slice(label.length + 1);
    for (const [label, rows] of Object.entries({ thread: IN_THREAD, end: AT_END })) {
      rows.forEach(([calls, text], index) =>
        it(`${label}: ${calls}`, () => expect(valueOf(label + index)).to.equal(text)),
      );
    }

    it('give the size that /proc has', () => expect(valueOf('size')).to.equal(seen.size));
    it('raise a signal in the thread of a kernel probe', () => expect(seen.signal).to.equal('signal 10'));
    it("read a 32-bit program's longs in the kernel", () =>
      expect(valueOf('narrow')).to.equal('-2 4294967294 4 4294967294'));

    // An emulated kernel may count its jiffies seconds late. Its count starts at 2^32 less five minutes.
    it("count the kernel's own jiffies", () => {
      const [jiffies, hertz] = valueOf('jiffies').split(' ').map(Number);
      expect(jiffies).to.be.closeTo(seen.jiffies, 120 * hertz);
    });
  });
}

module.exports = { onAnyKernel };
