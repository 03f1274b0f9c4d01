// The system calls of x86-64 in the order of their numbers; a number alone on a line starts a new run.
// An argument is an `int` unless it starts with a sign that says otherwise: see ARGUMENT_KINDS. Its name is the one that
// scripts use, and after `=` stands the kernel's, if that differs.
import { lazy } from '../../support/base/collections';

const ARGUMENT_KINDS = {
  '^': 'unsigned',
  '*': 'pointer',
  '"': 'string',
  '#': 'size',
  '+': 'long',
  // 64 bits in a 32-bit program too, where it takes two registers.
  '@': 'wide',
  '&': 'word',
  '%': 'flags',
  '~': 'mode',
} as const;

export type ArgumentKind = (typeof ARGUMENT_KINDS)[keyof typeof ARGUMENT_KINDS] | 'int';

export interface Argument {
  readonly name: string;
  readonly kernelName: string;
  readonly kind: ArgumentKind;
}

export interface Syscall {
  readonly name: string;
  /** Absent if only 32-bit programs have the call. */
  readonly number?: number;
  readonly arguments: readonly Argument[];
}

const TABLE = `
read fd *buf #count; write fd *buf #count; open "filename %flags ~mode; close fd; stat "filename *buf=statbuf
fstat filedes=fd *buf=statbuf; lstat "path=filename *buf=statbuf; poll *ufds ^nfds timeout=timeout_msecs
lseek fildes=fd +offset ^whence; mmap &start=addr #length=len %prot %flags fd +offset=off
mprotect &addr=start #len %prot; munmap &start=addr #length=len; brk &brk; rt_sigaction sig *act *oact #sigsetsize
rt_sigprocmask how *set=nset *oldset=oset #sigsetsize; rt_sigreturn; ioctl fd %request=cmd &argp=arg
pread64 fd *buf #count @offset=pos; pwrite64 fd *buf #count @offset=pos; readv fd *vector=vec count=vlen
writev fd *vector=vec count=vlen; access "pathname=filename ~mode; pipe *fildes
select n *readfds=inp *writefds=outp *exceptfds=exp *timeout=tvp; sched_yield
mremap &old_address=addr #old_size=old_len #new_size=new_len %flags &new_address=new_addr
msync &start #length=len %flags; mincore &start #length=len *vec; madvise &start #length=len_in advice=behavior
shmget key #size %shmflg; shmat shmid *shmaddr %shmflg; shmctl shmid cmd *buf; dup oldfd=fildes; dup2 oldfd newfd; pause
nanosleep *req=rqtp *rem=rmtp; getitimer which *value; alarm ^seconds; setitimer which *value *ovalue; getpid
sendfile out_fd in_fd *offset #count; socket family type protocol; connect sockfd=fd *serv_addr=uservaddr ^addrlen
accept sockfd=fd *addr=upeer_sockaddr *addrlen=upeer_addrlen; sendto s=fd *buf=buff #len %flags *to=addr ^tolen=addr_len
recvfrom s=fd *buf=ubuf #len=size %flags *addr *addrlen=addr_len; sendmsg s=fd *msg %flags; recvmsg s=fd *msg %flags
shutdown s=fd how; bind sockfd=fd *my_addr=umyaddr addrlen; listen sockfd=fd backlog
getsockname s=fd *name=usockaddr *namelen=usockaddr_len; getpeername s=fd *name=usockaddr *namelen=usockaddr_len
socketpair family type protocol *sv=usockvec; setsockopt fd level optname *optval ^optlen
getsockopt fd level optname *optval *optlen
clone &flags=clone_flags &child_stack=newsp &parent_tid=parent_tidptr &child_tid=child_tidptr &tls; fork; vfork
execve "filename *argv *envp; exit status=error_code; wait4 pid=upid *status=stat_addr %options *rusage=ru; kill pid sig
uname *name; semget key nsems %semflg; semop semid *sops=tsops nsops; semctl semid semnum cmd &arg; shmdt *shmaddr
msgget key %msgflg; msgsnd msqid *msgp #msgsz %msgflg; msgrcv msqid *msgp #msgsz +msgtyp %msgflg; msgctl msqid cmd *buf
fcntl fd cmd &arg; flock fd operation=cmd; fsync fd; fdatasync fd; truncate "path +length; ftruncate fd +length
getdents fd *dirp=dirent ^count; getcwd *buf #size; chdir "path=filename; fchdir fd
rename "oldpath=oldname "newpath=newname; mkdir "pathname ~mode; rmdir "pathname; creat "pathname ~mode
link "oldpath=oldname "newpath=newname; unlink "pathname; symlink "oldpath=oldname "newpath=newname
readlink "path *buf bufsiz; chmod "path=filename ~mode; fchmod fildes=fd ~mode; chown "path=filename owner=user group
fchown fd owner=user group; lchown "path=filename owner=user group; umask ~mask; gettimeofday *tv *tz
getrlimit resource *rlim; getrusage who *usage=ru; sysinfo *info; times *buf=tbuf; ptrace +request pid &addr &data
getuid; syslog type *bufp=buf len; getgid; setuid uid; setgid gid; geteuid; getegid; setpgid pid pgid; getppid; getpgrp
setsid; setreuid ruid euid; setregid rgid egid; getgroups size=gidsetsize *list=grouplist
setgroups size=gidsetsize *list=grouplist; setresuid ruid euid suid; getresuid *ruid=ruidp *euid=euidp *suid=suidp
setresgid rgid egid sgid; getresgid *rgid=rgidp *egid=egidp *sgid=sgidp; getpgid pid; setfsuid fsuid=uid
setfsgid fsgid=gid; getsid pid; capget *header *data=dataptr; capset *header *data; rt_sigpending *set=uset #sigsetsize
rt_sigtimedwait *uthese *uinfo *uts #sigsetsize; rt_sigqueueinfo pid sig *uinfo; rt_sigsuspend *set=unewset #sigsetsize
sigaltstack *uss *uoss; utime "filename *buf=times; mknod "pathname=filename ~mode %dev; uselib "library
personality %persona=personality; ustat %dev *ubuf; statfs "path=pathname *buf; fstatfs fd *buf
sysfs option &arg1 &arg2; getpriority which who; setpriority which who prio=niceval; sched_setparam pid *p=param
sched_getparam pid *p=param; sched_setscheduler pid policy *p=param; sched_getscheduler pid
sched_get_priority_max policy; sched_get_priority_min policy; sched_rr_get_interval pid *tp=interval
mlock &addr=start #len; munlock &addr=start #len; mlockall %flags; munlockall; vhangup; modify_ldt func *ptr #bytecount
pivot_root "new_root "old_root=put_old; _sysctl *args; prctl option &arg2 &arg3 &arg4 &arg5
arch_prctl %code=option &addr=arg2; adjtimex *buf=txc_p; setrlimit ^resource *rlim; chroot "path=filename; sync
acct "filename=name; settimeofday *tv *tz
mount "source=dev_name "target=dir_name "filesystemtype=type &mountflags=flags *data; umount2 "target=name %flags
swapon "path=specialfile %swapflags=swap_flags; swapoff "path=specialfile; reboot %magic=magic1 %magic2 %flag=cmd *arg
sethostname *hostname=name len; setdomainname *domainname=name len; iopl ^level; ioperm &from #num ^turn_on
create_module; init_module *umod #len "uargs; delete_module "name_user %flags; get_kernel_syms; query_module
quotactl %cmd "special id *addr; nfsservctl; getpmsg; putpmsg; afs_syscall; tuxcall; security; gettid
readahead fd @offset #count; setxattr "path=pathname "name_str=name *value #size %flags
lsetxattr "path=pathname "name_str=name *value #size %flags; fsetxattr filedes=fd "name_str=name *value #size %flags
getxattr "path=pathname "name_str=name *value #size; lgetxattr "path=pathname "name_str=name *value #size
fgetxattr filedes=fd "name_str=name *value #size; listxattr "path=pathname *list #size
llistxattr "path=pathname *list #size; flistxattr filedes=fd *list #size; removexattr "path=pathname "name_str=name
lremovexattr "path=pathname "name_str=name; fremovexattr filedes=fd "name_str=name; tkill pid sig; time *t=tloc
futex *futex=uaddr op val *utime *uaddr2 val3; sched_setaffinity pid ^len *mask=user_mask_ptr
sched_getaffinity pid ^len *mask=user_mask_ptr; set_thread_area *u_info; io_setup ^maxevents=nr_events *ctxp
io_destroy &ctx; io_getevents &ctx_id +min_nr +nr *events *timeout; io_submit &ctx_id +nr *iocbpp
io_cancel &ctx_id *iocb *result; get_thread_area *u_info; lookup_dcookie @cookie=cookie64 *buffer=buf #len
epoll_create size; epoll_ctl_old; epoll_wait_old; remap_file_pages &start #size &prot #pgoff &flags
getdents64 fd *dirp=dirent count; set_tid_address *tidptr; restart_syscall; semtimedop semid *sops=tsops nsops *timeout
fadvise64 fd @offset #len advice; timer_create clockid=which_clock *evp=timer_event_spec *timerid=created_timer_id
timer_settime timerid=timer_id %flags *value=new_setting *ovalue=old_setting
timer_gettime timerid=timer_id *value=setting; timer_getoverrun timerid=timer_id; timer_delete timerid=timer_id
clock_settime clk_id=which_clock *tp; clock_gettime clk_id=which_clock *tp; clock_getres clk_id=which_clock *res=tp
clock_nanosleep clk_id=which_clock %flags *req=rqtp *rem=rmtp; exit_group status=error_code
epoll_wait epfd *events maxevents timeout; epoll_ctl epfd op fd *event; tgkill tgid pid sig
utimes "filename *tvp=utimes; vserver; mbind &start #len mode *nmask #maxnode %flags; set_mempolicy mode *nmask #maxnode
get_mempolicy *policy *nmask #maxnode &addr &flags; mq_open "filename=u_name %oflag ~mode *u_attr; mq_unlink "u_name
mq_timedsend mqdes *msg_ptr=u_msg_ptr #msg_len ^msg_prio *abs_timeout=u_abs_timeout
mq_timedreceive mqdes *msg_ptr=u_msg_ptr #msg_len *msg_prio=u_msg_prio *abs_timeout=u_abs_timeout
mq_notify mqdes *notification=u_notification; mq_getsetattr mqdes *u_mqstat *u_omqstat
kexec_load &entry #nr_segments *segments &flags; waitid which pid=upid *infop %options *rusage=ru
add_key "type_str=_type "description=_description *payload=_payload #plen ringid
request_key "type_str=_type "description=_description "callout_info=_callout_info destringid
keyctl option &arg2 &arg3 &arg4 &arg5; ioprio_set which who ioprio; ioprio_get which who; inotify_init
inotify_add_watch fd "path=pathname %mask; inotify_rm_watch fd wd; migrate_pages pid #maxnode *old_nodes *new_nodes
openat dfd "filename %flags ~mode; mkdirat dirfd=dfd "pathname ~mode; mknodat dirfd=dfd "pathname=filename ~mode %dev
fchownat dirfd=dfd "pathname=filename owner=user group %flags=flag; futimesat dirfd=dfd "filename *tvp=utimes
newfstatat dirfd=dfd "path=filename *buf=statbuf %flags=flag; unlinkat dfd "pathname %flag
renameat olddfd "oldname_str=oldname newdfd "newname_str=newname
linkat olddirfd=olddfd "oldpath=oldname newdirfd=newdfd "newpath=newname %flags
symlinkat "oldname_str=oldname newdfd "newname_str=newname; readlinkat dfd "path=pathname *buf bufsiz
fchmodat dirfd=dfd "pathname=filename ~mode; faccessat dirfd=dfd "pathname=filename ~mode
pselect6 nfds=n *readfds=inp *writefds=outp *exceptfds=exp *timeout=tsp *sigmask=sig
ppoll *fds=ufds nfds *timeout=tsp *sigmask #sigsetsize; unshare &unshare_flags; set_robust_list *list_head=head #len
get_robust_list pid *list_head=head_ptr *len=len_ptr; splice fd_in *off_in fd_out *off_out #len %flags
tee fdin fdout #len %flags; sync_file_range fd @offset @nbytes %flags; vmsplice fd *iov=uiov #nr_segs %flags
move_pages pid #nr_pages *pages *nodes *status %flags; utimensat dfd "filename *tsp=utimes %flags
epoll_pwait epfd *events maxevents timeout *sigmask #sigsetsize; signalfd fd=ufd *mask=user_mask #sizemask
timerfd_create clockid %flags; eventfd count; fallocate fd %mode @offset @len
timerfd_settime fd=ufd %flags *value=utmr *ovalue=otmr; timerfd_gettime fd=ufd *value=otmr
accept4 sockfd=fd *addr=upeer_sockaddr *addrlen=upeer_addrlen %flags; signalfd4 fd=ufd *mask=user_mask #sizemask %flags
eventfd2 count %flags; epoll_create1 %flags; dup3 oldfd newfd %flags; pipe2 *fildes %flags; inotify_init1 %flags
preadv fd *vector=vec count=vlen +offset=pos_l +offset_high=pos_h
pwritev fd *vector=vec count=vlen +offset=pos_l +offset_high=pos_h; rt_tgsigqueueinfo tgid tid=pid sig *uinfo
perf_event_open *attr=attr_uptr pid cpu group_fd &flags; recvmmsg s=fd *mmsg vlen %flags *timeout
fanotify_init %flags %event_f_flags; fanotify_mark fanotify_fd %flags @mask dirfd=dfd "pathname
prlimit64 pid resource *new_rlim *old_rlim; name_to_handle_at dfd "pathname=name *handle *mnt_id %flags=flag
open_by_handle_at mount_dfd=mountdirfd *handle %flags; clock_adjtime clk_id=which_clock *tx=utx; syncfs fd
sendmmsg s=fd *mmsg ^vlen %flags; setns fd %nstype=flags; getcpu *cpu=cpup *node=nodep *tcache=unused
process_vm_readv pid *local_iov=lvec #liovcnt *remote_iov=rvec #riovcnt &flags
process_vm_writev pid *local_iov=lvec #liovcnt *remote_iov=rvec #riovcnt &flags; kcmp pid1 pid2 type #idx1 #idx2
finit_module fd "uargs %flags; sched_setattr pid *sched_attr=uattr %flags
sched_getattr pid *sched_attr=uattr ^size=usize %flags
renameat2 olddfd "oldname_str=oldname newdfd "newname_str=newname %flags; seccomp ^op %flags *uargs
getrandom *buf=ubuf #count=len %flags; memfd_create "uname %flags
kexec_file_load kernel_fd initrd_fd #cmdline_len "cmdline=cmdline_ptr &flags; bpf cmd *attr=uattr ^size
execveat dirfd=fd "filename *argv *envp %flags; userfaultfd %flags; membarrier cmd %flags cpu_id
mlock2 &addr=start #len %flags; copy_file_range fd_in *off_in fd_out *off_out #len %flags
preadv2 fd *vector=vec count=vlen +offset=pos_l +offset_high=pos_h %flags
pwritev2 fd *vector=vec count=vlen +offset=pos_l +offset_high=pos_h %flags; pkey_mprotect &addr=start #len %prot pkey
pkey_alloc &flags &init_val; pkey_free pkey; statx dfd "filename %flags %mask *buf=buffer
io_pgetevents &ctx_id +min_nr +nr *events *timeout *usig; rseq *rseq rseq_len %flags %sig; uretprobe; uprobe
424
pidfd_send_signal pidfd sig *info %flags; io_uring_setup entries *params
io_uring_enter fd to_submit min_complete %flags *argp #argsz; io_uring_register fd opcode *arg nr_args
open_tree dfd "filename %flags; move_mount from_dfd "from_path=from_pathname to_dfd "to_path=to_pathname %flags
fsopen "fs_name=_fs_name %flags; fsconfig fd cmd "key_str=_key *value=_value aux; fsmount fs_fd %flags %attr_flags
fspick dfd "path %flags; pidfd_open pid %flags; clone3 *args=uargs #size; close_range fd max_fd %flags
openat2 dfd "filename *how #size=usize; pidfd_getfd pidfd fd %flags
faccessat2 dirfd=dfd "pathname=filename ~mode %flags; process_madvise pidfd *vec #vlen advice=behavior %flags
epoll_pwait2 epfd *events maxevents *timeout *sigmask #sigsetsize
mount_setattr dfd "path %flags *attr=uattr #size=usize; quotactl_fd fd %cmd id *addr
landlock_create_ruleset *attr #size %flags; landlock_add_rule ruleset_fd rule_type *rule_attr %flags
landlock_restrict_self ruleset_fd %flags; memfd_secret %flags; process_mrelease pidfd %flags
futex_waitv *waiters nr_futexes %flags *timeout clockid; set_mempolicy_home_node &start #len #home_node &flags
cachestat fd *range=cstat_range *cstat %flags; fchmodat2 dirfd=dfd "pathname=filename ~mode %flags
map_shadow_stack &addr #size %flags; futex_wake *futex=uaddr &mask nr %flags
futex_wait *futex=uaddr #val &mask %flags *timeout clockid; futex_requeue *waiters %flags nr_wake nr_requeue
statmount *req *buf #bufsize %flags; listmount *req *mnt_ids #nr_mnt_ids %flags
lsm_get_self_attr attr *ctx *size %flags; lsm_set_self_attr attr *ctx size %flags; lsm_list_modules *ids *size %flags
mseal &start #len &flags; setxattrat dfd "path=pathname %at_flags "name_str=name *args=uargs #size=usize
getxattrat dfd "path=pathname %at_flags "name_str=name *args=uargs #size=usize
listxattrat dfd "path=pathname %at_flags *list #size; removexattrat dfd "path=pathname %at_flags "name_str=name
open_tree_attr dfd "filename %flags *attr=uattr #size=usize
file_getattr dfd "filename *attr=ufattr #size=usize %at_flags
file_setattr dfd "filename *attr=ufattr #size=usize %at_flags; listns *req *ns_ids #nr_ns_ids %flags; rseq_slice_yield
fchroot fd %flags
`;

/** compat-syscalls.ts has their numbers. */
const ONLY_32_BIT = `
waitpid pid *status=stat_addr %options; stime *t=tptr; nice inc=increment; signal sig &handler
sigaction sig *act *oact; sgetmask; ssetmask newmask; sigsuspend unused1 unused2 &mask; sigpending *set=uset
readdir ^fd *dirent ^count; mmap32 *args=arg; socketcall call *args; vm86old *info; vm86 &cmd &arg
ipc ^call first &second &third *ptr +fifth; sigreturn; sigprocmask how *set=nset *oldset=oset; bdflush func +data
clone32 &flags=clone_flags &child_stack=newsp &parent_tid=parent_tidptr &tls &child_tid=child_tidptr
llseek fd &offset_high &offset_low *result ^whence; truncate64 "path=filename @length; ftruncate64 fd @length
statfs64 "path=pathname #sz *buf; fstatfs64 fd #sz *buf; fadvise64_64 fd @offset @len advice
`;

function argumentOf(word: string): Argument {
  const kind = ARGUMENT_KINDS[word[0] as keyof typeof ARGUMENT_KINDS] as ArgumentKind | undefined;
  const [name, kernelName = name] = word.slice(kind ? 1 : 0).split('=');
  return { name, kernelName, kind: kind ?? 'int' };
}

const rowsOf = (table: string): string[][] =>
  table
    .trim()
    .split(/; |\n/)
    .map((row) => row.split(' '));

/** By name: in the order of their numbers, and then those that have none. */
export const syscalls = lazy((): ReadonlyMap<string, Syscall> => {
  const calls = new Map<string, Syscall>();
  let number = 0;
  for (const [name, ...words] of rowsOf(TABLE)) {
    if (/^\d/.test(name)) number = Number(name);
    else calls.set(name, { name, number: number++, arguments: words.map(argumentOf) });
  }
  for (const [name, ...words] of rowsOf(ONLY_32_BIT)) calls.set(name, { name, arguments: words.map(argumentOf) });
  return calls;
});
