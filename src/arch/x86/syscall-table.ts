// The system calls of x86-64 in the order of their numbers; a number alone on a line starts a new run.
// An argument is an `int` unless it starts with a sign that says otherwise: see ARGUMENT_KINDS.
import { lazy } from '../../support/base/collections';

const ARGUMENT_KINDS = {
  '*': 'pointer',
  '"': 'string',
  '#': 'size',
  '+': 'long',
  '&': 'word',
  '%': 'flags',
  '~': 'mode',
} as const;

export type ArgumentKind = (typeof ARGUMENT_KINDS)[keyof typeof ARGUMENT_KINDS] | 'int';

export interface Syscall {
  readonly name: string;
  readonly number: number;
  readonly arguments: readonly { readonly name: string; readonly kind: ArgumentKind }[];
}

const TABLE = `
read fd *buf #count; write fd *buf #count; open "filename %flags ~mode; close fd; stat "filename *buf
fstat filedes *buf; lstat "path *buf; poll *ufds nfds timeout; lseek fildes +offset whence
mmap &start #length %prot %flags fd +offset; mprotect &addr #len %prot; munmap &start #length; brk &brk
rt_sigaction sig *act *oact #sigsetsize; rt_sigprocmask how *set *oldset #sigsetsize; rt_sigreturn
ioctl fd %request &argp; pread64 fd *buf #count +offset; pwrite64 fd *buf #count +offset
readv fd *vector count; writev fd *vector count; access "pathname ~mode; pipe *fildes
select n *readfds *writefds *exceptfds *timeout; sched_yield
mremap &old_address #old_size #new_size %flags &new_address; msync &start #length %flags; mincore &start #length *vec
madvise &start #length advice; shmget key #size %shmflg; shmat shmid *shmaddr %shmflg; shmctl shmid cmd *buf
dup oldfd; dup2 oldfd newfd; pause; nanosleep *req *rem; getitimer which *value; alarm seconds
setitimer which *value *ovalue; getpid; sendfile out_fd in_fd *offset #count; socket family type protocol
connect sockfd *serv_addr addrlen; accept sockfd *addr *addrlen; sendto s *buf #len %flags *to tolen
recvfrom s *buf #len %flags *addr *addrlen; sendmsg s *msg %flags; recvmsg s *msg %flags; shutdown s how
bind sockfd *my_addr addrlen; listen sockfd backlog; getsockname s *name *namelen; getpeername s *name *namelen
socketpair family type protocol *sv; setsockopt fd level optname *optval optlen
getsockopt fd level optname *optval *optlen; clone &flags &child_stack &parent_tid &child_tid &tls; fork; vfork
execve "filename *argv *envp; exit status; wait4 pid *status %options *rusage; kill pid sig; uname *name
semget key nsems %semflg; semop semid *sops nsops; semctl semid semnum cmd &arg; shmdt *shmaddr; msgget key %msgflg
msgsnd msqid *msgp #msgsz %msgflg; msgrcv msqid *msgp #msgsz +msgtyp %msgflg; msgctl msqid cmd *buf
fcntl fd cmd &arg; flock fd operation; fsync fd; fdatasync fd; truncate "path +length; ftruncate fd +length
getdents fd *dirp count; getcwd *buf #size; chdir "path; fchdir fd; rename "oldpath "newpath; mkdir "pathname ~mode
rmdir "pathname; creat "pathname ~mode; link "oldpath "newpath; unlink "pathname; symlink "oldpath "newpath
readlink "path *buf bufsiz; chmod "path ~mode; fchmod fildes ~mode; chown "path owner group; fchown fd owner group
lchown "path owner group; umask ~mask; gettimeofday *tv *tz; getrlimit resource *rlim; getrusage who *usage
sysinfo *info; times *buf; ptrace +request pid &addr &data; getuid; syslog type *bufp len; getgid; setuid uid
setgid gid; geteuid; getegid; setpgid pid pgid; getppid; getpgrp; setsid; setreuid ruid euid; setregid rgid egid
getgroups size *list; setgroups size *list; setresuid ruid euid suid; getresuid *ruid *euid *suid
setresgid rgid egid sgid; getresgid *rgid *egid *sgid; getpgid pid; setfsuid fsuid; setfsgid fsgid; getsid pid
capget *header *data; capset *header *data; rt_sigpending *set #sigsetsize
rt_sigtimedwait *uthese *uinfo *uts #sigsetsize; rt_sigqueueinfo pid sig *uinfo; rt_sigsuspend *set #sigsetsize
sigaltstack *uss *uoss; utime "filename *buf; mknod "pathname ~mode %dev; uselib "library; personality %persona
ustat %dev *ubuf; statfs "path *buf; fstatfs fd *buf; sysfs option &arg1 &arg2; getpriority which who
setpriority which who prio; sched_setparam pid *p; sched_getparam pid *p; sched_setscheduler pid policy *p
sched_getscheduler pid; sched_get_priority_max policy; sched_get_priority_min policy; sched_rr_get_interval pid *tp
mlock &addr #len; munlock &addr #len; mlockall %flags; munlockall; vhangup; modify_ldt func *ptr #bytecount
pivot_root "new_root "old_root; _sysctl *args; prctl option &arg2 &arg3 &arg4 &arg5; arch_prctl %code &addr
adjtimex *buf; setrlimit resource *rlim; chroot "path; sync; acct "filename; settimeofday *tv *tz
mount "source "target "filesystemtype &mountflags *data; umount2 "target %flags; swapon "path %swapflags
swapoff "path; reboot %magic %magic2 %flag *arg; sethostname *hostname len; setdomainname *domainname len; iopl level
ioperm &from #num turn_on; create_module; init_module *umod #len "uargs; delete_module "name_user %flags
get_kernel_syms; query_module; quotactl %cmd "special id *addr; nfsservctl; getpmsg; putpmsg; afs_syscall; tuxcall
security; gettid; readahead fd +offset #count; setxattr "path "name_str *value #size %flags
lsetxattr "path "name_str *value #size %flags; fsetxattr filedes "name_str *value #size %flags
getxattr "path "name_str *value #size; lgetxattr "path "name_str *value #size; fgetxattr filedes "name_str *value #size
listxattr "path *list #size; llistxattr "path *list #size; flistxattr filedes *list #size; removexattr "path "name_str
lremovexattr "path "name_str; fremovexattr filedes "name_str; tkill pid sig; time *t
futex *futex op val *utime *uaddr2 val3; sched_setaffinity pid len *mask; sched_getaffinity pid len *mask
set_thread_area *u_info; io_setup maxevents *ctxp; io_destroy &ctx; io_getevents &ctx_id +min_nr +nr *events *timeout
io_submit &ctx_id +nr *iocbpp; io_cancel &ctx_id *iocb *result; get_thread_area *u_info
lookup_dcookie &cookie *buffer #len; epoll_create size; epoll_ctl_old; epoll_wait_old
remap_file_pages &start #size &prot #pgoff &flags; getdents64 fd *dirp count; set_tid_address *tidptr; restart_syscall
semtimedop semid *sops nsops *timeout; fadvise64 fd +offset #len advice; timer_create clockid *evp *timerid
timer_settime timerid %flags *value *ovalue; timer_gettime timerid *value; timer_getoverrun timerid
timer_delete timerid; clock_settime clk_id *tp; clock_gettime clk_id *tp; clock_getres clk_id *res
clock_nanosleep clk_id %flags *req *rem; exit_group status; epoll_wait epfd *events maxevents timeout
epoll_ctl epfd op fd *event; tgkill tgid pid sig; utimes "filename *tvp; vserver
mbind &start #len mode *nmask #maxnode %flags; set_mempolicy mode *nmask #maxnode
get_mempolicy *policy *nmask #maxnode &addr &flags; mq_open "filename %oflag ~mode *u_attr; mq_unlink "u_name
mq_timedsend mqdes *msg_ptr #msg_len msg_prio *abs_timeout
mq_timedreceive mqdes *msg_ptr #msg_len *msg_prio *abs_timeout; mq_notify mqdes *notification
mq_getsetattr mqdes *u_mqstat *u_omqstat; kexec_load &entry #nr_segments *segments &flags
waitid which pid *infop %options *rusage; add_key "type_str "description *payload #plen ringid
request_key "type_str "description "callout_info destringid; keyctl option &arg2 &arg3 &arg4 &arg5
ioprio_set which who ioprio; ioprio_get which who; inotify_init; inotify_add_watch fd "path %mask
inotify_rm_watch fd wd; migrate_pages pid #maxnode *old_nodes *new_nodes; openat dfd "filename %flags ~mode
mkdirat dirfd "pathname ~mode; mknodat dirfd "pathname ~mode %dev; fchownat dirfd "pathname owner group %flags
futimesat dirfd "filename *tvp; newfstatat dirfd "path *buf %flags; unlinkat dfd "pathname %flag
renameat olddfd "oldname_str newdfd "newname_str; linkat olddirfd "oldpath newdirfd "newpath %flags
symlinkat "oldname_str newdfd "newname_str; readlinkat dfd "path *buf bufsiz; fchmodat dirfd "pathname ~mode
faccessat dirfd "pathname ~mode; pselect6 nfds *readfds *writefds *exceptfds *timeout *sigmask
ppoll *fds nfds *timeout *sigmask #sigsetsize; unshare &unshare_flags; set_robust_list *list_head #len
get_robust_list pid *list_head *len; splice fd_in *off_in fd_out *off_out #len %flags; tee fdin fdout #len %flags
sync_file_range fd +offset +nbytes %flags; vmsplice fd *iov #nr_segs %flags
move_pages pid #nr_pages *pages *nodes *status %flags; utimensat dfd "filename *tsp %flags
epoll_pwait epfd *events maxevents timeout *sigmask #sigsetsize; signalfd fd *mask #sizemask
timerfd_create clockid %flags; eventfd count; fallocate fd %mode +offset +len; timerfd_settime fd %flags *value *ovalue
timerfd_gettime fd *value; accept4 sockfd *addr *addrlen %flags; signalfd4 fd *mask #sizemask %flags
eventfd2 count %flags; epoll_create1 %flags; dup3 oldfd newfd %flags; pipe2 *fildes %flags; inotify_init1 %flags
preadv fd *vector count +offset; pwritev fd *vector count +offset; rt_tgsigqueueinfo tgid tid sig *uinfo
perf_event_open *attr pid cpu group_fd &flags; recvmmsg s *mmsg vlen %flags *timeout
fanotify_init %flags %event_f_flags; fanotify_mark fanotify_fd %flags &mask dirfd "pathname
prlimit64 pid resource *new_rlim *old_rlim; name_to_handle_at dfd "pathname *handle *mnt_id %flags
open_by_handle_at mount_dfd *handle %flags; clock_adjtime clk_id *tx; syncfs fd; sendmmsg s *mmsg vlen %flags
setns fd %nstype; getcpu *cpu *node *tcache; process_vm_readv pid *local_iov #liovcnt *remote_iov #riovcnt &flags
process_vm_writev pid *local_iov #liovcnt *remote_iov #riovcnt &flags; kcmp pid1 pid2 type #idx1 #idx2
finit_module fd "uargs %flags; sched_setattr pid *sched_attr %flags; sched_getattr pid *sched_attr size %flags
renameat2 olddfd "oldname_str newdfd "newname_str %flags; seccomp op %flags *uargs; getrandom *buf #count %flags
memfd_create "uname %flags; kexec_file_load kernel_fd initrd_fd #cmdline_len "cmdline &flags; bpf cmd *attr size
execveat dirfd "filename *argv *envp %flags; userfaultfd %flags; membarrier cmd %flags cpu_id; mlock2 &addr #len %flags
copy_file_range fd_in *off_in fd_out *off_out #len %flags; preadv2 fd *vector count +offset +offset_high %flags
pwritev2 fd *vector count +offset +offset_high %flags; pkey_mprotect &addr #len %prot pkey; pkey_alloc &flags &init_val
pkey_free pkey; statx dfd "filename %flags %mask *buf; io_pgetevents &ctx_id +min_nr +nr *events *timeout *usig
rseq *rseq rseq_len %flags %sig; uretprobe; uprobe
424
pidfd_send_signal pidfd sig *info %flags; io_uring_setup entries *params
io_uring_enter fd to_submit min_complete %flags *argp #argsz; io_uring_register fd opcode *arg nr_args
open_tree dfd "filename %flags; move_mount from_dfd "from_path to_dfd "to_path %flags; fsopen "fs_name %flags
fsconfig fd cmd "key_str *value aux; fsmount fs_fd %flags %attr_flags; fspick dfd "path %flags; pidfd_open pid %flags
clone3 *args #size; close_range fd max_fd %flags; openat2 dfd "filename *how #size; pidfd_getfd pidfd fd %flags
faccessat2 dirfd "pathname ~mode %flags; process_madvise pidfd *vec #vlen advice %flags
epoll_pwait2 epfd *events maxevents *timeout *sigmask #sigsetsize; mount_setattr dfd "path %flags *attr #size
quotactl_fd fd %cmd id *addr; landlock_create_ruleset *attr #size %flags
landlock_add_rule ruleset_fd rule_type *rule_attr %flags; landlock_restrict_self ruleset_fd %flags; memfd_secret %flags
process_mrelease pidfd %flags; futex_waitv *waiters nr_futexes %flags *timeout clockid
set_mempolicy_home_node &start #len #home_node &flags; cachestat fd *range *cstat %flags
fchmodat2 dirfd "pathname ~mode %flags; map_shadow_stack &addr #size %flags; futex_wake *futex &mask nr %flags
futex_wait *futex #val &mask %flags *timeout clockid; futex_requeue *waiters %flags nr_wake nr_requeue
statmount *req *buf #bufsize %flags; listmount *req *mnt_ids #nr_mnt_ids %flags
lsm_get_self_attr attr *ctx *size %flags; lsm_set_self_attr attr *ctx size %flags; lsm_list_modules *ids *size %flags
mseal &start #len &flags; setxattrat dfd "path %at_flags "name_str *args #size
getxattrat dfd "path %at_flags "name_str *args #size; listxattrat dfd "path %at_flags *list #size
removexattrat dfd "path %at_flags "name_str; open_tree_attr dfd "filename %flags *attr #size
file_getattr dfd "filename *attr #size %at_flags; file_setattr dfd "filename *attr #size %at_flags
`;

function argumentOf(word: string): Syscall['arguments'][number] {
  const kind = ARGUMENT_KINDS[word[0] as keyof typeof ARGUMENT_KINDS] as ArgumentKind | undefined;
  return kind ? { name: word.slice(1), kind } : { name: word, kind: 'int' };
}

/** By name, in the order of their numbers. */
export const syscalls = lazy((): ReadonlyMap<string, Syscall> => {
  const calls = new Map<string, Syscall>();
  let number = 0;
  for (const entry of TABLE.trim().split(/; |\n/)) {
    const [name, ...words] = entry.split(' ');
    if (/^\d/.test(name)) number = Number(name);
    else calls.set(name, { name, number: number++, arguments: words.map(argumentOf) });
  }
  return calls;
});
