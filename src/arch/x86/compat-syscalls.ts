// The system calls of 32-bit programs, by the name of the 64-bit call that takes the same arguments. A number starts a
// new run. Those that order their arguments otherwise, or split one and have more after it, are left out.
import { append, lazy } from '../../support/base/collections';
import { Syscall } from './syscall-table';

/** From here on a call has one number on every architecture. */
const FIRST_COMMON = 424;

const TABLE = `
restart_syscall exit fork read write open close 8 creat link unlink execve chdir time mknod chmod lchown 19 lseek
getpid mount 23 setuid getuid 26 ptrace alarm 29 pause utime 33 access 36 sync kill rename mkdir rmdir dup pipe times
45 brk setgid getgid 49 geteuid getegid acct umount2 54 ioctl fcntl 57 setpgid 60 umask chroot ustat dup2 getppid
getpgrp setsid 70 setreuid setregid 74 sethostname setrlimit getrlimit getrusage gettimeofday settimeofday getgroups
setgroups 83 symlink 85 readlink uselib swapon reboot 91 munmap truncate ftruncate fchmod fchown getpriority
setpriority 99 statfs fstatfs ioperm 103 syslog setitimer getitimer stat lstat fstat 110 iopl vhangup 114 wait4 swapoff
sysinfo 118 fsync 121 setdomainname uname modify_ldt adjtimex mprotect 127 create_module init_module delete_module
get_kernel_syms quotactl getpgid fchdir 135 sysfs personality afs_syscall setfsuid setfsgid 141 getdents select flock
msync readv writev getsid fdatasync _sysctl mlock munlock mlockall munlockall sched_setparam sched_getparam
sched_setscheduler sched_getscheduler sched_yield sched_get_priority_max sched_get_priority_min sched_rr_get_interval
nanosleep mremap setresuid getresuid 167 query_module poll nfsservctl setresgid getresgid prctl rt_sigreturn
rt_sigaction rt_sigprocmask rt_sigpending rt_sigtimedwait rt_sigqueueinfo rt_sigsuspend pread64 pwrite64 chown getcwd
capget capset sigaltstack sendfile getpmsg putpmsg vfork getrlimit mmap 195 stat lstat fstat lchown getuid getgid
geteuid getegid setreuid setregid getgroups setgroups fchown setresuid getresuid setresgid getresgid chown setuid
setgid setfsuid setfsgid pivot_root mincore madvise getdents64 fcntl 224 gettid 226 setxattr lsetxattr fsetxattr
getxattr lgetxattr fgetxattr listxattr llistxattr flistxattr removexattr lremovexattr fremovexattr tkill sendfile futex
sched_setaffinity sched_getaffinity set_thread_area get_thread_area io_setup io_destroy io_getevents io_submit
io_cancel 252 exit_group 254 epoll_create epoll_ctl epoll_wait remap_file_pages set_tid_address timer_create
timer_settime timer_gettime timer_getoverrun timer_delete clock_settime clock_gettime clock_getres clock_nanosleep 270
tgkill utimes 273 vserver mbind get_mempolicy set_mempolicy mq_open mq_unlink mq_timedsend mq_timedreceive mq_notify
mq_getsetattr kexec_load waitid 286 add_key request_key keyctl ioprio_set ioprio_get inotify_init inotify_add_watch
inotify_rm_watch migrate_pages openat mkdirat mknodat fchownat futimesat newfstatat unlinkat renameat linkat symlinkat
readlinkat fchmodat faccessat pselect6 ppoll unshare set_robust_list get_robust_list splice 315 tee vmsplice move_pages
getcpu epoll_pwait utimensat signalfd timerfd_create eventfd 325 timerfd_settime timerfd_gettime signalfd4 eventfd2
epoll_create1 dup3 pipe2 inotify_init1 preadv pwritev rt_tgsigqueueinfo perf_event_open recvmmsg fanotify_init 340
prlimit64 name_to_handle_at open_by_handle_at clock_adjtime syncfs sendmmsg setns process_vm_readv process_vm_writev
kcmp finit_module sched_setattr sched_getattr renameat2 seccomp getrandom memfd_create bpf execveat socket socketpair
bind connect listen accept4 getsockopt setsockopt getsockname getpeername sendto sendmsg recvfrom recvmsg shutdown
userfaultfd membarrier mlock2 copy_file_range preadv2 pwritev2 pkey_mprotect pkey_alloc pkey_free statx arch_prctl
io_pgetevents rseq 393 semget semctl shmget shmctl shmat shmdt msgget msgsnd msgrcv msgctl clock_gettime clock_settime
clock_adjtime clock_getres clock_nanosleep timer_gettime timer_settime timerfd_gettime timerfd_settime utimensat
pselect6 ppoll 416 io_pgetevents recvmmsg mq_timedsend mq_timedreceive semtimedop rt_sigtimedwait futex
sched_rr_get_interval
`;

const numbersByName = lazy(() => {
  const numbers = new Map<string, number[]>();
  let number = 0;
  for (const word of TABLE.trim().split(/\s+/)) {
    if (/^\d/.test(word)) number = Number(word);
    else append(numbers, word, number++);
  }
  return numbers;
});

export function compatNumbersOf({ name, number }: Syscall): number[] {
  return number >= FIRST_COMMON ? [number] : (numbersByName().get(name) ?? []);
}
