// What the aliases of system calls say of the calls of fixtures/spelled-calls.c. These run on each of Debian's kernels.
const { execFile } = require('node:child_process');
const fs = require('node:fs');
const { promisify } = require('node:util');
const { expect } = require('chai');
const { syscalls } = require('../../../dist/arch/x86/syscall-table');
const { OWN_PROCESS_NAME } = require('../../../dist/engine/kernel/ebpf/layout');
const { nameThreads } = require('../../../dist/support/system/processes');
const { tracefsPath } = require('../../../dist/support/system/tracefs');
const { compile } = require('../../helpers/fixtures');
const { start } = require('../tapset/running');

const WORKLOAD = compile('lang/stap/fixtures/spelled-calls.c', ['-O1', '-static']);

/** NOBODY is the workload's absent process, and ADDRESS any address of its own. */
const CALLS = String.raw`
openat(AT_FDCWD, "/no/such", O_RDONLY|O_CLOEXEC)
openat(7, "/no/such/new", O_WRONLY|O_CREAT|O_TRUNC|O_SYNC, 0644)
open("/no/such", O_RDWR|O_DSYNC|O_TMPFILE|0x4, 0600)
openat2(AT_FDCWD, "/no/such", {flags=O_RDONLY|O_PATH, mode=00, resolve=0x8}, 24)
access(0x10, R_OK|X_OK)
faccessat(AT_FDCWD, "/no/such", F_OK)
fstatat(AT_FDCWD, "/no/such", 0x0, AT_SYMLINK_NOFOLLOW|AT_EMPTY_PATH)
unlinkat(AT_FDCWD, "/no/such", AT_REMOVEDIR)
mknod("/no/such/fifo", S_IFIFO|0640, 0)
lseek(-1, -5, SEEK_END)
fcntl(-1, F_DUPFD_CLOEXEC, 0x3)
fcntl(-1, 0x3e7, 0x0)
flock(-1, LOCK_EX|LOCK_NB)
ioctl(-1, -2147199952, 0x0)
write(-1, "a\n\000b", 4)
pwrite(-1, "012345678901234567890123456789012345678901234"..., 60, 8589934592)
getdents(-1, 0x0, 9)
pipe2([5, 6], O_APPEND|O_CLOEXEC)
mount("none", "/no/such", "tmpfs", MS_RDONLY|MS_NOATIME, "size=1")
utimensat(AT_FDCWD, "/no/such", [1.000000002][UTIME_OMIT], 0x0)
utime("/no/such", [Thu Jan  1 00:00:00 1970, Fri Jan  2 00:00:00 1970])
dup2(-1, 3)
preadv2(-1, 0x0, 1, 0x10, RWF_NOWAIT)
setxattr("/no/such", "user.a", "xy", 2, XATTR_CREATE)
epoll_ctl(-1, EPOLL_CTL_MOD, 4, 0x0)
epoll_create1(EPOLL_CLOEXEC|0x1)
inotify_add_watch(-1, "/no/such", IN_MODIFY|IN_ONESHOT)
mmap(0x50000, 4096, PROT_READ|PROT_WRITE, MAP_PRIVATE|MAP_FIXED|MAP_ANONYMOUS, -1, 0)
mmap(0x0, 0, PROT_NONE, MAP_HUGE_2MB|MAP_SHARED|MAP_HUGETLB, -1, 8192)
madvise(0x50000, 4096, MADV_DONTNEED)
clone(CLONE_FS|CLONE_THREAD|SIGCHLD, 0x0, 0x0, 0x0)
execve("/no/such", ["a", "b c"], ["X=1"])
wait4(NOBODY, 0x0, WNOHANG|__WCLONE, 0x0)
futex(ADDRESS, FUTEX_WAIT_PRIVATE, 1, [3.000000004])
futex(ADDRESS, FUTEX_WAIT_BITSET|FUTEX_CLOCK_REALTIME, 1, NULL, 0x5)
futex(ADDRESS, FUTEX_WAKE_OP, 1, 2, ADDRESS, {FUTEX_OP_ADD, 3, FUTEX_OP_CMP_GT, 4})
prlimit64(NOBODY, RLIMIT_NOFILE, [10,-1], 0x0)
sched_setscheduler(NOBODY, SCHED_RESET_ON_FORK|SCHED_FIFO, 0x0)
prctl(PR_SET_PDEATHSIG, SIGKILL)
ptrace(PTRACE_CONT, NOBODY, 0x0, SIGTERM)
semget(IPC_PRIVATE, -1, IPC_CREAT|0600)
semctl(-1, 0, GETVAL, 0x0)
sched_setattr(NOBODY, {size=48, sched_policy=6, sched_flags=1, sched_nice=-2, sched_priority=3, sched_runtime=4, sched_deadline=5, sched_period=7}, 0)
clone3({flags=CLONE_THREAD, exit_signal=SIGCHLD, stack=0x10, stack_size=32}, 88)
times({tms_utime=1, tms_stime=2, tms_cutime=3, tms_cstime=4})
sysinfo({uptime=1, loads=[2, 3, 4], totalram=5, freeram=6, sharedram=7, bufferram=8, totalswap=9, freeswap=10, procs=11})
umask(027)
umask(00)
kill(NOBODY, SIG_0)
tgkill(NOBODY, NOBODY, SIGUSR1)
rt_sigaction(SIGUSR2, {0x1234, SA_RESTART|SA_SIGINFO, 0x5678, [SIGINT|SIGTERM]}, 0x0, 8)
rt_sigaction(SIGPIPE, {SIG_IGN}, 0x0, 8)
rt_sigprocmask(SIG_UNBLOCK, [SIGHUP|SIGRTMIN+2..SIGRTMAX], 0x0, 8)
rt_sigqueueinfo(NOBODY, SIGHUP, {si_signo=SIGHUP, si_code=SI_QUEUE, si_pid=7, si_uid=8})
sigaltstack({ss_sp=0x10, ss_flags=SS_DISABLE, ss_size=99}, 0x0)
adjtimex({0x0, constant=6, esterror=4, freq=2, maxerror=3, offset=1, precision=7, status=5, tick=11, tolerance=8})
nanosleep(0x10, 0x0)
clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, [0.000000005], 0x0)
select(-1, 0x0, 0x0, 0x0, [1.000020])
setitimer(ITIMER_PROF, [1.000002,3000.000004], 0x0)
socket(PF_INET, SOCK_DGRAM|SOCK_CLOEXEC, IPPROTO_TCP)
connect(-1, {AF_INET, 127.0.0.1, 8080}, 16)
connect(-1, {AF_INET6, 0000:0000:0000:0000:0000:0000:0000:0001, 53}, 28)
connect(-1, {AF_UNIX, "/no/such"}, 110)
connect(-1, {...}, 16)
bind(-1, {AF_UNIX, "\000hi"}, 5)
sendto(-1, "hi", 2, MSG_DONTWAIT|MSG_NOSIGNAL, {AF_NETLINK, pid=9, groups=00000001}, 12)
setsockopt(-1, SOL_SOCKET, SO_REUSEADDR, 0x0, 4)
setsockopt(-1, SOL_TCP, TCP_NODELAY, 0x0, 4)
shutdown(-1, SHUT_WR)
waitpid(NOBODY, 0x0, WNOHANG)
llseek(-1, 0x1, 0x2, 0x0, SEEK_CUR)
nanosleep([0.000000007], 0x0)
clock_nanosleep(CLOCK_MONOTONIC, 0x0, [0.000000008], 0x0)
pread(-1, 0x0, 3, 6442450944)
readahead(-1, 4294967297, 9)
chown("/no/such", 65535, 5)
socketcall(9, ADDRESS)
prctl(PR_SET_NAME, ADDRESS)`;

/** A probe point, what to print there, and all the lines that this gives. */
const VARIABLES = [
  [
    'syscall.connect',
    'uaddr_af, uaddr_ip, uaddr_ip_port, uaddr_ipv6_flowinfo, uaddr_ipv6_scope_id',
    ['AF_INET;127.0.0.1;8080;;', 'AF_INET6;0000:0000:0000:0000:0000:0000:0000:0001;53;0;3', 'AF_UNIX;;;;', '{...};;;;'],
  ],
  ['syscall.execve', 'filename, args, env_str', ['"/no/such";["a", "b c"];["X=1"]']],
  [
    'syscall.unlinkat',
    'dfd, dfd_str, pathname_str_unquoted, user_string(pathname)',
    ['-100;AT_FDCWD;/no/such;/no/such'],
  ],
  ['syscall.ioctl', '$cmd, $request, $arg, request', [`${0x80045430};${0x80045430};0;${0x80045430 - 2 ** 32}`]],
  ['syscall.tgkill', 'sig, sig_str', ['10;SIGUSR1']],
  ['syscall.shutdown', '$id, $regs->si, _stp_syscall_nr()', ['48;1;48']],
  ['syscall.shutdown.return', '$ret, retval', ['-9;-9']],
  ['syscall.utime', 'actime, modtime', ['0;86400']],
  ['syscall.mmap2', 'len, pgoffset', ['4096;0', '0;2']],
  ['syscall.mmap.return', 'name, retstr', ['mmap;0x50000', 'mmap;-9 (EBADF)']],
  ['syscall.umask.return', '$mask, $mask ? "" : retstr', ['23;', '0;027']],
  ['syscall.pipe', 'name, pipe0, pipe1, flag_str', ['pipe2;5;6;O_APPEND|O_CLOEXEC']],
  ['syscall.epoll_create', 'name, $size, flags', [`epoll_create1;0;${0x80001}`]],
  ['syscall.getdents*', 'pn(), count', ['syscall.getdents64;9']],
  ['syscall.compat_nanosleep', 'name, req_str', ['nanosleep;[0.000000007]']],
  ['syscall.nanosleep, syscall.compat_nanosleep', 'name, req_str', ['nanosleep;0x10', 'nanosleep;[0.000000007]']],
  ['syscall.chown16', 'name, argstr', ['chown16;"/no/such", -1, 5']],
  ['syscall.send, syscall.recv', 'name, argstr', ['send;-1, "/n", 2, MSG_OOB']],
];

/** SystemTap's aliases for the calls that have none of their own. */
const OLDER = { pipe2: 'pipe', epoll_create1: 'epoll_create' };

/** The guide's errsnoop loads `syscall.*` with argstr, which takes the guest much longer. */
const MADE = [...new Set(CALLS.match(/^\w+/gm))].map((name) => OLDER[name] ?? name);

const SCRIPT = `
  probe syscall.{${MADE}} { if (execname() == "spelling") println("call ", name, "(", argstr, ")") }
  probe syscall.wait4.return { if (execname() == "parent") println("status ", status_str) }
  probe syscall_any { if (execname() == "spelling" && (syscall_nr == 140 || syscall_nr == 407)) println("any ", name) }
  ${VARIABLES.map(([point, values], index) => `probe ${point} { if (execname() == "spelling") { print(${index}, " "); printdln(";", ${values}) } }`).join('\n')}`;

function spellsOutCalls() {
  describe('the aliases of system calls', function () {
    this.timeout(300_000);
    let lines;
    const linesOf = (tag) =>
      lines.filter((line) => line.startsWith(`${tag} `)).map((line) => line.replace(/^\S+ /, ''));

    before(async () => {
      nameThreads(OWN_PROCESS_NAME);
      const run = await start({ file: 'spelled.stp', text: SCRIPT });
      await promisify(execFile)(WORKLOAD);
      lines = (await run.stop()).split('\n');
    });

    it('spell out flags, constants and structures in argstr', () => {
      const general = (line) => line.replaceAll(String(0x7ffffff0), 'NOBODY').replace(/0x[\da-f]{6,}/g, 'ADDRESS');
      expect(linesOf('call').map(general)).to.eql(CALLS.trim().split('\n'));
    });

    it("know each argument by the kernel's name too", () => {
      const events = tracefsPath('events/syscalls');
      const calls = [...syscalls().values()].filter(({ name }) => fs.existsSync(`${events}/sys_enter_${name}`));
      expect(calls.length).to.be.above(300);
      for (const { name, arguments: given } of calls) {
        const format = fs.readFileSync(`${events}/sys_enter_${name}/format`, 'utf8').split('__syscall_nr;')[1];
        const fields = [...format.matchAll(/(\w+);\toffset/g)].map(([, field]) => field);
        expect(
          given.map(({ kernelName }) => kernelName),
          name,
        ).to.eql(fields);
      }
    });

    it('tell how a child ended', () => expect(linesOf('status')).to.eql(['WEXITSTATUS=3']));

    it('name 32-bit calls in syscall_any', () => expect(linesOf('any')).to.eql(['_llseek', 'clock_nanosleep_time64']));

    VARIABLES.forEach(([point, values, expected], index) =>
      it(`give ${values} at ${point}`, () => expect(linesOf(index)).to.eql(expected)),
    );
  });
}

module.exports = { spellsOutCalls };
