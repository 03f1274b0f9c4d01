// The system calls of 32-bit programs in the order of their numbers; a number starts a new run. Each stands for the call of
// syscall-table.ts that has its name, or the name after `=`. Some obsolete ones have no call there.
import { append, lazy } from '../../support/base/collections';
import { Syscall, syscalls } from './syscall-table';

/** From here on a call has one number on every architecture. */
const FIRST_COMMON = 424;

const TABLE = `
restart_syscall exit fork read write open close waitpid creat link unlink execve chdir time mknod chmod lchown break
oldstat lseek getpid mount umount setuid getuid stime ptrace alarm oldfstat pause utime stty gtty access nice ftime sync
kill rename mkdir rmdir dup pipe times prof brk setgid getgid signal geteuid getegid acct umount2 lock ioctl fcntl mpx
setpgid ulimit oldolduname umask chroot ustat dup2 getppid getpgrp setsid sigaction sgetmask ssetmask setreuid setregid
sigsuspend sigpending sethostname setrlimit getrlimit getrusage gettimeofday settimeofday getgroups setgroups
select=old_select symlink oldlstat readlink uselib swapon reboot readdir mmap=mmap32 munmap truncate ftruncate fchmod
fchown getpriority setpriority profil statfs fstatfs ioperm socketcall syslog setitimer getitimer stat lstat fstat
olduname iopl vhangup idle vm86old wait4 swapoff sysinfo ipc fsync sigreturn clone=clone32 setdomainname uname
modify_ldt adjtimex mprotect sigprocmask create_module init_module delete_module get_kernel_syms quotactl getpgid fchdir
bdflush sysfs personality afs_syscall setfsuid setfsgid _llseek=llseek getdents _newselect=select flock msync readv
writev getsid fdatasync _sysctl mlock munlock mlockall munlockall sched_setparam sched_getparam sched_setscheduler
sched_getscheduler sched_yield sched_get_priority_max sched_get_priority_min sched_rr_get_interval nanosleep mremap
setresuid getresuid vm86 query_module poll nfsservctl setresgid getresgid prctl rt_sigreturn rt_sigaction rt_sigprocmask
rt_sigpending rt_sigtimedwait rt_sigqueueinfo rt_sigsuspend pread64 pwrite64 chown getcwd capget capset sigaltstack
sendfile getpmsg putpmsg vfork ugetrlimit=getrlimit mmap2=mmap truncate64 ftruncate64 stat64=stat lstat64=lstat
fstat64=fstat lchown32=lchown getuid32=getuid getgid32=getgid geteuid32=geteuid getegid32=getegid setreuid32=setreuid
setregid32=setregid getgroups32=getgroups setgroups32=setgroups fchown32=fchown setresuid32=setresuid
getresuid32=getresuid setresgid32=setresgid getresgid32=getresgid chown32=chown setuid32=setuid setgid32=setgid
setfsuid32=setfsuid setfsgid32=setfsgid pivot_root mincore madvise getdents64 fcntl64=fcntl 224 gettid readahead
setxattr lsetxattr fsetxattr getxattr lgetxattr fgetxattr listxattr llistxattr flistxattr removexattr lremovexattr
fremovexattr tkill sendfile64=sendfile futex sched_setaffinity sched_getaffinity set_thread_area get_thread_area
io_setup io_destroy io_getevents io_submit io_cancel fadvise64 252 exit_group lookup_dcookie epoll_create epoll_ctl
epoll_wait remap_file_pages set_tid_address timer_create timer_settime timer_gettime timer_getoverrun timer_delete
clock_settime clock_gettime clock_getres clock_nanosleep statfs64 fstatfs64 tgkill utimes fadvise64_64 vserver mbind
get_mempolicy set_mempolicy mq_open mq_unlink mq_timedsend mq_timedreceive mq_notify mq_getsetattr kexec_load waitid 286
add_key request_key keyctl ioprio_set ioprio_get inotify_init inotify_add_watch inotify_rm_watch migrate_pages openat
mkdirat mknodat fchownat futimesat fstatat64=newfstatat unlinkat renameat linkat symlinkat readlinkat fchmodat faccessat
pselect6 ppoll unshare set_robust_list get_robust_list splice sync_file_range tee vmsplice move_pages getcpu epoll_pwait
utimensat signalfd timerfd_create eventfd fallocate timerfd_settime timerfd_gettime signalfd4 eventfd2 epoll_create1
dup3 pipe2 inotify_init1 preadv pwritev rt_tgsigqueueinfo perf_event_open recvmmsg fanotify_init fanotify_mark prlimit64
name_to_handle_at open_by_handle_at clock_adjtime syncfs sendmmsg setns process_vm_readv process_vm_writev kcmp
finit_module sched_setattr sched_getattr renameat2 seccomp getrandom memfd_create bpf execveat socket socketpair bind
connect listen accept4 getsockopt setsockopt getsockname getpeername sendto sendmsg recvfrom recvmsg shutdown
userfaultfd membarrier mlock2 copy_file_range preadv2 pwritev2 pkey_mprotect pkey_alloc pkey_free statx arch_prctl
io_pgetevents rseq 393 semget semctl shmget shmctl shmat shmdt msgget msgsnd msgrcv msgctl clock_gettime64=clock_gettime
clock_settime64=clock_settime clock_adjtime64=clock_adjtime clock_getres_time64=clock_getres
clock_nanosleep_time64=clock_nanosleep timer_gettime64=timer_gettime timer_settime64=timer_settime
timerfd_gettime64=timerfd_gettime timerfd_settime64=timerfd_settime utimensat_time64=utimensat pselect6_time64=pselect6
ppoll_time64=ppoll 416 io_pgetevents_time64=io_pgetevents recvmmsg_time64=recvmmsg mq_timedsend_time64=mq_timedsend
mq_timedreceive_time64=mq_timedreceive semtimedop_time64=semtimedop rt_sigtimedwait_time64=rt_sigtimedwait
futex_time64=futex sched_rr_get_interval_time64=sched_rr_get_interval
`;

interface CompatSyscall {
  readonly name: string;
  readonly number: number;
  readonly standsFor: string;
}

/** In the order of their numbers. */
export const compatSyscalls = lazy((): readonly CompatSyscall[] => {
  const calls: CompatSyscall[] = [];
  let number = 0;
  for (const word of TABLE.trim().split(/\s+/)) {
    const [name, standsFor = name] = word.split('=');
    if (/^\d/.test(word)) number = Number(word);
    else calls.push({ name, number: number++, standsFor });
  }
  for (const { name, number = 0 } of syscalls().values()) {
    if (number >= FIRST_COMMON) calls.push({ name, number, standsFor: name });
  }
  return calls;
});

const numbersByName = lazy(() => {
  const numbers = new Map<string, number[]>();
  for (const { standsFor, number } of compatSyscalls()) append(numbers, standsFor, number);
  return numbers;
});

export function compatNumbersOf({ name }: Syscall): number[] {
  return numbersByName().get(name) ?? [];
}
