// The variables of the system call aliases that do not follow from the kinds of the arguments.
//
// A row has some calls, and the script text of variables that they all get. `{name}` stands for another variable's text.
// A function's name alone, as the text of `x_str`, means its result for `$x`. `argstr` shows the argument `x` by `x_str`.

export type Rows = readonly (readonly [calls: string, texts: Readonly<Record<string, string>>])[];

/** A 32-bit program has calls for both sizes of `time_t`. */
const TIME_SIZE = '_time_size($__long_size, $__number)';

const timespec = (address: string, count = 1): string => `_timespecs_at(${address}, ${count}, ${TIME_SIZE})`;
const timeval = (address: string, count = 1): string => `_timevals_at(${address}, ${count}, $__long_size)`;
const buffer = (address: string, size: string): string =>
  `user_buffer_quoted(${address}, ${size}, syscall_string_trunc)`;

/** The mode counts only with O_CREAT or O_TMPFILE. */
const ifCreating = (flags: string, text: string): string => `(${flags} & 0x400040 ? ${text} : "")`;
const MODE_IF_CREATING = ifCreating('$flags', 'sprintf(", %#o", $mode)');

const addressParts = (address: string): Record<string, string> => ({
  uaddr_af: `_struct_sockaddr_u_sa_family(${address}, $addrlen)`,
  uaddr_ip: `_struct_sockaddr_u_ip_addr(${address}, $addrlen)`,
  uaddr_ip_port: `_struct_sockaddr_u_tcp_port(${address}, $addrlen)`,
  uaddr_ipv6_flowinfo: `_struct_sockaddr_u_ipv6_flowinfo(${address}, $addrlen)`,
  uaddr_ipv6_scope_id: `_struct_sockaddr_u_ipv6_scope_id(${address}, $addrlen)`,
});

/** SystemTap gives these pointers under their own names too. */
const pointers = (names: string): Record<string, string> =>
  Object.fromEntries(names.split(' ').map((name) => [name, `$${name}`]));

/** For a string argument that SystemTap gives as `x_str`. */
const asText = (name: string): Record<string, string> => ({
  [`${name}_str`]: `user_string_quoted($${name})`,
  [`${name}_str_unquoted`]: `user_string_nofault($${name})`,
});

const NO_FLAGS = { flags: '0', flags_str: '"0x0"' };
const PIPE_ENDS = { fildes_uaddr: '$fildes', pipe0: 'user_int($fildes)', pipe1: 'user_int($fildes + 4)' };
const PIPE_TEXT = '($fildes ? sprintf("[%d, %d]", {pipe0}, {pipe1}) : "NULL")';

/** An argument of one of these names is shown by this function in every call. */
export const SHOWN_BY_NAME: readonly (readonly [RegExp, string])[] = [
  [/^(old|new|\w+_)?(dfd|dirfd)$/, '_dfd_str'],
  [/^(clk_id|clockid)$/, '_get_wc_str'],
  [/^whence$/, '_seek_whence_str'],
  [/^prot$/, '_mprotect_prot_str'],
  [/^resource$/, '_rlimit_resource_str'],
  [/^at_flags$/, '_at_flag_str'],
];

const FILES: Rows = [
  ['open openat open_by_handle_at', { flags_str: '_sys_open_flag_str' }],
  ['dup3 pipe2 userfaultfd', { flags_str: '_open_flag_names' }],
  ['open', { argstr: `{filename} . ", " . {flags_str} . ${MODE_IF_CREATING}` }],
  ['openat', { argstr: `sprintf("%s, %s, %s%s", {dfd_str}, {filename}, {flags_str}, ${MODE_IF_CREATING})` }],
  ['openat2', { how_str: '_open_how_at' }],
  ['dup2 eventfd epoll_create inotify_init signalfd', NO_FLAGS],
  ['pipe pipe2', { ...PIPE_ENDS, fildes_str: PIPE_TEXT }],
  ['pipe', { flags: '0', flag_str: '""' }],
  ['pipe2', { flag_str: '{flags_str}' }],
  ['write pwrite64', { buf_str: buffer('$buf', '$count') }],
  ['preadv2 pwritev2', { flags_str: '_preadv2_flags_str' }],
  ['preadv pwritev preadv2 pwritev2', { offset: '$__is_compat ? $offset_high << 32 | __uint32($offset) : $offset' }],
  ['preadv pwritev', { argstr: 'sprintf("%d, %p, %d, %#x", $fd, $vector, $count, {offset})' }],
  ['preadv2 pwritev2', { argstr: 'sprintf("%d, %p, %d, %#x, %s", $fd, $vector, $count, {offset}, {flags_str})' }],
  ['access faccessat faccessat2', { mode_str: '_access_mode_str' }],
  ['faccessat2', { flags_str: '_faccessat2_flags_str' }],
  [
    'fchownat fchmodat2 newfstatat linkat utimensat name_to_handle_at execveat statx mount_setattr',
    { flags_str: '_at_flag_str' },
  ],
  ['statx', { mask_str: '_statx_mask_str' }],
  ['unlinkat', { flag_str: '_at_flag_str', ...asText('pathname') }],
  ['mkdirat', { pahtname_unquoted: '{pathname_unquoted}' }],
  ['mknod mknodat', { mode_str: '_mknod_mode_str' }],
  ['renameat renameat2 symlinkat', { oldname: '$oldname_str', newname: '$newname_str' }],
  ['renameat2', { flags_str: '_renameat2_flags_str' }],
  ['pivot_root', { ...asText('new_root'), ...asText('old_root') }],
  ['ioctl', { request: '__int32($request)' }],
  ['fcntl', { cmd_str: '_fcntl_cmd_str', arg: '$__is_compat ? __int32($arg) : $arg' }],
  ['flock', { operation_str: '_flock_cmd_str' }],
  ['fadvise64 fadvise64_64', { advice_str: '_fadvice_advice_str' }],
  ['fallocate', { mode_str: '_stp_fallocate_mode_str' }],
  ['sync_file_range', { flags_str: '_sync_file_range_flags_str' }],
  ['splice vmsplice', { flags_str: '_stp_splice_flags_str' }],
  ['splice copy_file_range', pointers('off_in off_out')],
  ['vmsplice', pointers('iov')],
  ['readdir', pointers('dirent')],
  ['close_range', { flags_str: '_close_range_flags_str' }],
  [
    'setxattr lsetxattr fsetxattr',
    { flags_str: '_stp_xattr_flags_str', value_str: '_stp_xattr_val_str($value, $size)' },
  ],
  ['setxattr lsetxattr fsetxattr removexattr lremovexattr fremovexattr', { name_uaddr: '$name_str' }],
  [
    'utime',
    {
      actime: '_long_or_zero($buf, 0, $__long_size)',
      modtime: '_long_or_zero($buf, 1, $__long_size)',
      buf_str: 'sprintf("[%s, %s]", ctime({actime}), ctime({modtime}))',
    },
  ],
  ['utimes futimesat', { tvp_str: timeval('$tvp', 2) }],
  ['utimes', { tvp_uaddr_str: '{tvp_str}', timeval: '$tvp' }],
  ['utimensat', { tsp_str: timespec('$tsp', 2) }],
  [
    'mount',
    {
      mountflags_str: '_mountflags_str',
      data: 'user_string_n_quoted($data, syscall_string_trunc)',
      data_unquoted: 'user_string_n_nofault($data, syscall_string_trunc)',
      data_str: '{data}',
    },
  ],
  ['umount2', { flags_str: '_umountflags_str' }],
  ['fsconfig', { cmd_str: '_fsconfig_cmd_str' }],
  ['swapon', { swapflags_str: '_swapon_flags_str' }],
  ['quotactl quotactl_fd', { cmd_str: '_quotactl_cmd_str' }],
  ['quotactl', asText('special')],
  ['sysfs', { argstr: '_sysfs_argstr($option, $arg1, $arg2)' }],
  ['bdflush', { data_str: 'sprintf("%d", $data)' }],
];

const EVENTS: Rows = [
  ['select', { timeout_str: timeval('$timeout') }],
  [
    'pselect6 ppoll epoll_pwait2 recvmmsg semtimedop io_getevents io_pgetevents futex_wait futex_waitv',
    { timeout_str: timespec('$timeout') },
  ],
  ['pselect6', pointers('readfds writefds exceptfds timeout sigmask')],
  ['ppoll', { tsp: '$timeout', tsp_str: '{timeout_str}', ...pointers('sigmask') }],
  ['io_getevents', { timestr: '{timeout_str}' }],
  ['io_uring_enter', { flags_str: '_io_uring_enter_flags_str' }],
  ['epoll_create1', { flags_str: '_epoll_create1_flag_str', size: '0' }],
  ['epoll_ctl', { op_str: '_opoll_op_str' }],
  ['eventfd2', { flags_str: '_eventfd2_flag_str' }],
  ['signalfd4', { flags_str: '_signalfd4_flags_str' }],
  ['inotify_init1', { flags_str: '_inotify_init1_flag_str' }],
  ['inotify_add_watch', { mask_str: '_inotify_watch_mask_str' }],
  ['fanotify_init', { flags_str: '_fanotify_init_flags_str', event_f_flags_str: '_sys_open_flag_str' }],
  ['fanotify_mark', { flags_str: '_fanotify_mark_flags_str', mask_str: '_fanotify_mark_mask_str' }],
];

const MEMORY: Rows = [
  ['mmap remap_file_pages', { flags_str: '_mmap_flags' }],
  // A 32-bit program's mmap2 counts its offset in pages.
  [
    'mmap',
    { len: '$length', offset: '$__is_compat ? __uint32($offset) << 12 : $offset', pgoffset: '({offset}) >> 12' },
  ],
  [
    'mmap32',
    {
      ...Object.fromEntries(
        ['start', 'len', 'prot', 'flags'].map((name, index) => [name, `user_uint32($args + ${4 * index})`]),
      ),
      fd: 'user_int($args + 16)',
      offset: 'user_uint32($args + 20)',
      prot_str: '_mprotect_prot_str({prot})',
      flags_str: '_mmap_flags({flags})',
      argstr: 'sprintf("%p, %u, %s, %s, %d, %d", {start}, {len}, {prot_str}, {flags_str}, {fd}, {offset})',
    },
  ],
  ['mremap', { flags_str: '_mremap_flags' }],
  ['msync', { flags_str: '_msync_flag_str' }],
  ['madvise process_madvise', { advice_str: '_madvice_advice_str' }],
  ['mlockall', { flags_str: '_mlockall_flags_str' }],
  ['mlock2', { flags_str: '_stp_mlock2_str' }],
  ['memfd_create memfd_secret', { flags_str: '_mfd_flags_str' }],
  ['pkey_alloc', { init_val_str: '_pkey_alloc_init_val_str' }],
  ['mbind set_mempolicy', { mode_str: '_mempolicy_mode_str' }],
  ['get_mempolicy', { flags_str: '_mempolicy_flags_str' }],
  ['mbind move_pages', { flags_str: '_mempolicy_move_flags_str' }],
  ['move_pages', pointers('pages nodes status')],
  ['migrate_pages', pointers('old_nodes new_nodes')],
  ['membarrier', { cmd_str: '_membarrier_cmd_str' }],
];

const PROCESSES: Rows = [
  [
    'clone clone32',
    {
      clone_flags: '$flags',
      stack_start: '$child_stack',
      parent_tid_uaddr: '$parent_tid',
      child_tid_uaddr: '$child_tid',
      flags_str: '__fork_flags',
      argstr: 'sprintf("%s, %p, %p, %p", {flags_str}, $child_stack, $parent_tid, $child_tid)',
    },
  ],
  ['clone3', { args_str: '_clone_args_at' }],
  ['unshare', { unshare_flags_str: '__fork_flags' }],
  ['setns', { nstype_str: '__fork_flags' }],
  [
    'execve execveat',
    {
      args: '_string_list($argv, $__long_size)',
      env_str: '_string_list($envp, $__long_size)',
      argv_str: '{args}',
      envp_str: '{env_str}',
    },
  ],
  ['execveat', { fd: '$dirfd', fd_str: '{dirfd_str}' }],
  ['wait4 waitid waitpid', { options: '__int32($options)', options_str: '_wait4_opt_str' }],
  ['waitid', { which_str: '_waitid_which_str' }],
  [
    'futex',
    { op_str: '_futex_op_str', argstr: `_futex_argstr($futex, $op, $val, $utime, $uaddr2, $val3, ${TIME_SIZE})` },
  ],
  ['sched_setscheduler sched_get_priority_max sched_get_priority_min', { policy_str: '_sched_policy_str' }],
  ['sched_setattr sched_getattr', { sched_attr_str: '_struct_sched_attr_u' }],
  ['getpriority setpriority', { which_str: '_priority_which_str' }],
  ['ioprio_get ioprio_set', { which_str: '_stp_ioprio_which_str' }],
  ['ioprio_set', { ioprio_str: '_stp_ioprio_value_str' }],
  ['setrlimit', { rlim_str: '_rlimit_at($rlim, $__long_size)' }],
  ['prlimit64', { new_rlim_str: '_struct_rlimit_u' }],
  ['getrusage', { who_str: '_rusage_who_str' }],
  ['times', { buf_str: '_tms_at($buf, $__long_size)' }],
  ['prctl', { argstr: '_prctl_argstr($option, $arg2, $arg3, $arg4, $arg5)' }],
  ['arch_prctl', { code_str: '_stp_arch_prctl_func_str' }],
  ['ptrace', { argstr: '_ptrace_argstr($request, $pid, $addr, $data)' }],
  ['kcmp', { type_str: '_kcmp_type_str' }],
  ['seccomp', { op_str: '_seccomp_op_str', flags_str: '_seccomp_flags_str' }],
  ['get_thread_area set_thread_area', { u_info_str: '_struct_user_desc_u' }],
];

const SIGNALS: Rows = [
  [
    'kill tkill tgkill rt_sigaction sigaction signal rt_sigqueueinfo rt_tgsigqueueinfo pidfd_send_signal',
    { sig_str: '_signal_text', sig_name: '{sig_str}' },
  ],
  [
    'rt_sigaction',
    {
      act_str: '_sigaction_at($act, $__long_size)',
      argstr: 'sprintf("%s, {%s}, %p, %u", {sig_str}, {act_str}, $oact, $sigsetsize)',
    },
  ],
  [
    'sigaction',
    { act_str: '_struct_old_sigaction32_u', argstr: 'sprintf("%s, {%s}, %p", {sig_str}, {act_str}, $oact)' },
  ],
  ['signal', { handler_str: '_sighandler_str' }],
  ['rt_sigprocmask sigprocmask', { how_str: '_sigprocmask_how_str' }],
  ['rt_sigprocmask rt_sigsuspend', { set_str: '_stp_sigset_u' }],
  ['sigsuspend', { mask_str: '_stp_sigmask_str', argstr: '{mask_str}' }],
  ['ssetmask', { newmask_str: '_stp_sigmask_str(__uint32($newmask))' }],
  ['sigpending', pointers('set')],
  ['rt_sigqueueinfo rt_tgsigqueueinfo rt_sigtimedwait', { uinfo_str: '_siginfo_at($uinfo, $__long_size)' }],
  ['rt_sigqueueinfo', { siginfo_str: '{uinfo_str}' }],
  ['rt_sigtimedwait', { uthese_str: '_stp_sigset_u', uts_str: timespec('$uts') }],
  ['sigaltstack', { uss_str: '_signal_stack_at($uss, $__long_size)' }],
];

const TIME: Rows = [
  ['nanosleep clock_nanosleep', { req_str: timespec('$req') }],
  ['clock_nanosleep', { flags_str: '_stp_clock_nanosleep_flags_str' }],
  ['clock_settime', { tp_str: timespec('$tp'), tp_uaddr_str: '{tp_str}' }],
  ['settimeofday', { tv_str: timeval('$tv'), tz_str: '_struct_timezone_u' }],
  ['adjtimex', { buf_str: '_timex_at($buf, $__long_size)' }],
  ['clock_adjtime', { tx_str: `_timex_at($tx, ${TIME_SIZE})`, tx_uaddr_str: '{tx_str}' }],
  ['getitimer setitimer', { which_str: '_itimer_which_str' }],
  ['setitimer', { value_str: '_interval_at($value, $__long_size, 6)' }],
  ['timer_settime timerfd_settime', { value_str: `_interval_at($value, ${TIME_SIZE}, 9)` }],
  ['timerfd_create timerfd_settime', { flags_str: '_stp_timerfd_flags_str' }],
];

const SOCKETS: Rows = [
  [
    'socket socketpair',
    {
      family_str: '_sock_family_str',
      type_str: '_sock_type_str',
      protocol_str: '_sock_protocol_str($family, $protocol)',
    },
  ],
  ['connect', { serv_addr_str: '_struct_sockaddr_u($serv_addr, $addrlen)', ...addressParts('$serv_addr') }],
  ['bind', { my_addr_str: '_struct_sockaddr_u($my_addr, $addrlen)', ...addressParts('$my_addr') }],
  ['accept4', { flags_str: '_sock_flags_str' }],
  ['sendto', { buf: buffer('$buf', '$len'), buf_str: '{buf}', to_str: '_struct_sockaddr_u($to, $tolen)' }],
  ['sendto recvfrom sendmsg recvmsg sendmmsg recvmmsg', { flags_str: '_msg_flags_str' }],
  ['shutdown', { how_str: '_shutdown_how_str' }],
  ['getsockopt setsockopt', { level_str: '_sockopt_level_str', optname_str: '_socket_option_name($level, $optname)' }],
];

const IPC: Rows = [
  ['semget msgget', { key_str: '_stp_msgget_key_str' }],
  ['semget', { semflg_str: '__sem_flags' }],
  ['msgget', { msgflg_str: '__sem_flags' }],
  ['shmget', { shmflg_str: '_stp_shmget_flags_str' }],
  ['shmat', { shmflg_str: '_shmat_flags_str' }],
  ['msgsnd msgrcv', { msgflg_str: '_stp_msgflg_str' }],
  ['semctl', { cmd_str: '_semctl_cmd', cmdstr: '{cmd_str}' }],
  ['msgctl', { cmd_str: '_stp_msgctl_cmd_str' }],
  ['shmctl', { cmd_str: '_shmctl_cmd_str' }],
  [
    'mq_open',
    {
      name_uaddr: '$filename',
      oflag_str: '_sys_open_flag_str',
      argstr: `{filename} . ", " . {oflag_str} . ${ifCreating('$oflag', 'sprintf(", %#o, %p", $mode, $u_attr)')}`,
    },
  ],
];

const SYSTEM: Rows = [
  ['bpf', { cmd_str: '_bpf_cmd_str' }],
  ['perf_event_open', { flags_str: '_perf_event_open_flags_str' }],
  [
    'getrandom',
    {
      flags_str: '_getrandom_flags_str',
      buf: 'user_string_n_quoted($buf, $count)',
      buf_unquoted: 'user_string_n_nofault($buf, $count)',
      buf_str: '{buf}',
    },
  ],
  ['add_key request_key', { type_uaddr: '$type_str', ...asText('description') }],
  ['add_key', { payload_str: buffer('$payload', '$plen') }],
  ['keyctl', { argstr: '_keyctl_argstr($option, $arg2, $arg3, $arg4, $arg5)' }],
  ['delete_module', { flags_str: '_module_flags_str' }],
  ['finit_module', { flags_str: '_finit_module_flags_str' }],
  ['kexec_load', { flags_str: '_kexec_flags_str' }],
  ['kexec_file_load', { flags_str: '_kexec_file_load_flags_str' }],
  [
    'reboot',
    {
      magic: '__int32($magic)',
      magic_str: '_reboot_magic_str',
      magic2_str: '_reboot_magic_str',
      flag_str: '_reboot_flag_str',
    },
  ],
  ['sysinfo', { info_str: '_sysinfo_at($info, $__long_size)' }],
  ['_sysctl', pointers('args')],
  [
    'sethostname',
    {
      name_str: 'user_string_n_quoted($hostname, $len)',
      name_str_unquoted: 'user_string_n_nofault($hostname, $len)',
      hostname_str: '{name_str}',
    },
  ],
  [
    'setdomainname',
    {
      domainname_str: 'user_string_n_quoted($domainname, $len)',
      domainname_str_unquoted: 'user_string_n_nofault($domainname, $len)',
    },
  ],
];

export const AT_ENTRY: Rows = [FILES, EVENTS, MEMORY, PROCESSES, SIGNALS, TIME, SOCKETS, IPC, SYSTEM].flat();

export const AT_RETURN: Rows = [
  ['mmap mmap32 mremap', { retstr: 'return_str(2, $return)' }],
  ['umask', { retstr: 'return_str(3, $return)' }],
  ['adjtimex clock_adjtime', { retstr: '_adjtimex_return_str($return)' }],
  ['rt_sigreturn sigreturn', { retstr: '"void"' }],
  ['pipe pipe2', PIPE_ENDS],
  ['pipe epoll_create signalfd', { flags: '0' }],
  ['pipe2 epoll_create1 signalfd4', { flags: '$flags' }],
  ['wait4', { status_uaddr: '$status', status_str: '$return > 0 ? _wait_status_at($status) : "N/A"' }],
  [
    'ptrace',
    {
      geteventmsg_data: '_ptrace_return_geteventmsg_data($request, $data)',
      arch_prctl_addr: '_ptrace_return_arch_prctl_addr($request, $addr, $data)',
    },
  ],
];

/** The formats of the arguments that `argstr` does not show as their kinds would have it. */
export const FORMATS: Rows = [
  ['ioctl', { request: '%d' }],
  ['mknod mknodat ustat', { dev: '%u' }],
  ['fallocate', { offset: '%#x' }],
  ['arch_prctl', { addr: '%u' }],
  ['io_destroy', { ctx: '%u' }],
  ['io_cancel io_getevents io_pgetevents io_submit', { ctx_id: '%u' }],
  ['ioperm', { num: '%#x', turn_on: '%#x' }],
  ['lookup_dcookie', { cookie: '%#x', len: '%#x' }],
  ['remap_file_pages', { size: '%#x', pgoff: '%#x' }],
  [
    'timer_settime membarrier process_vm_readv process_vm_writev pkey_alloc sched_setattr sched_getattr',
    { flags: '%u' },
  ],
];

/** SystemTap gives these strings as addresses. Here each is one only in a handler that reads the string at it. */
export const STRINGS_BY_ADDRESS: ReadonlyMap<string, string> = new Map([
  ['unlinkat', 'pathname'],
  ['quotactl', 'special'],
]);

/** What the variable `name` is, where it is not the kernel's name for the call. */
export const SHOWN_NAMES: ReadonlyMap<string, string> = new Map([
  ['pread64', 'pread'],
  ['pwrite64', 'pwrite'],
  ['newfstatat', 'fstatat'],
  ['umount2', 'umount'],
  ['getdents64', 'getdents'],
  ['_sysctl', 'sysctl'],
  ['clone32', 'clone'],
  ['mmap32', 'mmap'],
]);
