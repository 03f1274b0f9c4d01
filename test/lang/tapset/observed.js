// What the kernel's aliases must give under fixtures/workload.c and fixtures/kernel-events.c. A row has a probe point;
// the name of the part to watch, or a condition; what to print; and the lines that must then appear, or never may.
const { DATA_FILE, WORKLOAD } = require('./running');

const where = (condition) => ({ condition });
const never = (line) => ({ never: line });
const ANY_PROCESS = where('1');

/** That of DATA_FILE, the first file on its file system. */
const INODE = 2;
const COPIED = 0x70000000;
const FROM_USER = 'SI_USER or SI_TIMER or SI_ASYNCIO';

const GENERAL = [
  ['vfs.write', 'files', 'name, devname, pathname, bytes_to_write', `vfs.write ram0 ${DATA_FILE} 4096`],
  ['vfs.read.return', 'files', 'bytes_read, error, d_name($file->f_path->dentry)', '4096 0 data'],
  ['vfs.read', 'files', 'reverse_path_walk($file->f_path->dentry), inode_name($file->f_inode)', 'data data'],
  [
    'vfs.read',
    'files',
    'pexecname(), euid(), gid(), env_var("COLOUR"), cmdline_arg(2)',
    'workload 0 0 green /dev/ram1',
  ],
  ['vfs.read', 'files', 'cmdline_str()', `${WORKLOAD} ${DATA_FILE} /dev/ram1`],
  ['vfs.read', 'files', 'pid2execname(ppid()), task_open_file_handles(task_current()), user_mode()', 'workload 4 0'],
  ['vfs.read', 'files', 'proc_mem_size() > proc_mem_txt(), addr_to_node(file)', '1 0'],
  [
    'vfs.read',
    'files',
    'symname(stack(0)), modname(stack(0)), stack(0) == strtol(backtrace(), 16), caller_addr() == stack(1)',
    'vfs_read kernel 1 1',
  ],
  ['ioblock.request', 'blocks', 'devname, bio_rw_str(rw), sector, size', 'ram1 W 48 4096'],
  ['ioblock.end', 'blocks', 'devname, bio_rw_str(rw), error', 'ram1 R 0'],
  ['netdev.transmit', 'datagrams', 'dev_name, length', 'own0 1042'],
  ['netdev.change_mac', 'tuner', 'dev_name, new_mac', 'dummy0 02:00:00:00:00:09'],
  ['netdev.close', 'tuner', 'dev_name', 'dummy0'],
  ['udp.sendmsg', 'datagrams', 'daddr, dport, size', '127.0.0.1 4321 1000'],
  ['tcp.recvmsg.return', 'streams', 'saddr, sport, daddr, size', '127.0.0.1 4321 127.0.0.7 300'],
  ['tcp.setsockopt', 'streams', 'optstr, optlen', 'TCP_NODELAY 4'],
  ['tcp.receive', 'streams', 'saddr, dport, syn, ack', '127.0.0.7 4321 1 0'],
  ['socket.send', 'datagrams', 'sock_prot_num2str(protocol), sock_fam_num2str(family), size', 'UDP INET 1000'],
  ['socket.receive', 'streams', 'sock_type_num2str(type), size, success', 'STREAM 300 1'],
  ['signal.send', 'killer', 'sig, pid_name, shared', '9 victim 1'],
  ['vm.munmap', 'toucher', 'address, length', `${0x50000000} ${6 * 4096}`],
  ['vm.pagefault', 'toucher', 'address, write_access', `${0x50005000} 1`],
  ['scheduler.ctxswitch', 'waiter', 'prev_task_name, prevtsk_state, prev_priority', 'waiter 8193 120'],
  ['scheduler.cpu_on', 'waiter', 'idle, task_prev != task_current()', '0 1'],
  ['kprocess.create', 'victim', 'task_execname(task), new_pid == new_tid && new_pid != pid()', 'victim 1'],
  ['kprocess.exit', 'victim', 'code', '9'],
  ['tty.resize', 'typist', 'old_row, new_row, new_col', '0 24 80'],
  ['tty.read', 'typist', 'nr, text_str(buffer)', '3 hi\\n'],
  ['signal.wakeup', 'killer', 'pid_name, resume', 'victim 1'],
  ['signal.handle', 'signaller', 'sig_name, sa_flags_str(get_sa_flags(ka_addr))', 'SIGUSR1 RESTORER'],
  ['vfs.readv.return', 'scatterer', 'vlen, bytes_read', '2 7'],
  [
    'scsi.iodispatching',
    ANY_PROCESS,
    'lun, device_state_str, data_direction_str, request_bufflen',
    '0 CREATED FROM_DEVICE 36',
  ],
  ['scsi.set_state', ANY_PROCESS, 'old_state_str, state_str', 'CREATED RUNNING'],
  [
    'module("scsi_mod").function("scsi_add_host_*").exported',
    ANY_PROCESS,
    'probemod(), ppfunc()',
    'scsi_mod scsi_add_host_with_dma',
  ],
  ['module("minix").function("minix_setattr").return', 'files', '$attr->ia_mode & 0777, $return', `${0o640} 0`],
];

const BLOCKS = [
  [
    'ioblock.request',
    'queuer',
    'name, devname, rw == BIO_WRITE, opf > rw, sector, size, vcnt, idx, ino, bdev == bdev_contains, p_start_sect',
    'ioblock.request sda 1 1 800 4096 1 0 -1 1 0',
  ],
  [
    'ioblock.request',
    'cacher',
    'devname, rw, ino, disk_name(bdev->bd_disk, 3)',
    `ram0 1 ${INODE} ram0p3`,
    `ram0 0 ${INODE} ram0p3`,
  ],
  [
    'ioblock.end',
    where('devname == "sda" && rw == BIO_WRITE'),
    'name, sector, size, bytes_done, error, flags >> 1 & 1',
    'ioblock.end 800 4096 4096 0 0',
    'ioblock.end 16 8192 8192 0 1',
    'ioblock.end 112 8192 8192 0 0',
  ],
  [
    'ioblock_trace.request',
    'blocks',
    'name, sector, bytes_done, q == bdev->bd_queue',
    'ioblock_trace.request 48 4096 1',
  ],
  ['ioblock_trace.end', 'blocks', 'name, sector, bytes_done, q == bdev->bd_queue', 'ioblock_trace.end 48 4096 1'],
  [
    'ioscheduler.elv_add_request',
    'queuer',
    'name, elevator_name, disk_major, disk_minor, rq->__sector, rq_flags & 0xff, req == rq && req_flags == rq_flags, q == rq->q',
    'elv_add_request mq-deadline 8 0 800 1 1 1',
  ],
  ...[
    ['ioscheduler.elv_add_request.kp', 'elv_add_request'],
    ['ioscheduler.elv_add_request.tp', 'elv_add_request'],
    ['ioscheduler.elv_next_request', 'elv_next_request'],
    ['ioscheduler.elv_next_request.return', 'elv_next_request'],
    ['ioscheduler.elv_completed_request', 'elv_completed_request'],
    ['ioscheduler_trace.elv_issue_request', 'elv_issue_request'],
    ['ioscheduler_trace.elv_completed_request', 'elv_completed_request'],
  ].map(([point, name]) => [point, where('rq->__sector == 800'), 'name, disk_major, rq_flags & 0xff', `${name} 8 1`]),
  ['ioscheduler_trace.elv_issue_request', 'scanner', 'disk_major, disk_minor', '-1 -1'],
  [
    'ioscheduler_trace.elv_requeue_request',
    ANY_PROCESS,
    'name, disk_major, rq_flags & 0xff',
    'elv_requeue_request 8 0',
  ],
  ['ioscheduler_trace.elv_abort_request', ANY_PROCESS, 'name, disk_major, rq_flags & 0xff', 'elv_abort_request 8 0'],
  ['ioscheduler_trace.plug', 'queuer', 'name, rq_queue->disk->major', 'plug 8'],
  ['ioscheduler_trace.unplug_io', 'queuer', 'name, rq_queue->disk->major, $depth', 'unplug_io 8 1'],
  [
    'ioscheduler_trace.unplug_timer',
    'queuer',
    'name, rq_queue->disk->major, $explicit',
    'unplug_timer 8 0',
    never('unplug_timer 8 1'),
  ],
  [
    'scsi.ioentry',
    where('req_addr->__sector == 800'),
    'disk_major, disk_minor, device_state, device_state_str',
    '8 0 2 RUNNING',
  ],
  [
    'scsi.iodone',
    where('@cast(req_addr, "request", "kernel")->__sector == 800'),
    'channel, dev_id, lun, data_direction, data_direction_str, scsi_timer_pending',
    '0 0 0 1 TO_DEVICE 1',
  ],
  [
    'scsi.iocompleted',
    where('@cast(req_addr, "request", "kernel")->__sector == 800'),
    'goodbytes, data_direction_str',
    '4096 TO_DEVICE',
  ],
  [
    'scsi.ioexecute',
    'scanner',
    'data_direction_str, request_bufflen, request_buffer != 0, timeout, retries',
    'FROM_DEVICE 36 1 20 3',
  ],
];

const DEFERRED = [
  [
    'irq_handler.entry',
    where('kernel_string(dev_name) == "virtio1-requests"'),
    'irq == action->irq, handler == action->handler, dev_id == action->dev_id, dir != 0, next_irqaction, thread_fn, thread, thread_flags',
    '1 1 1 1 0 0 0 0',
  ],
  [
    'irq_handler.exit',
    where('kernel_string(dev_name) == "virtio1-requests"'),
    'ret, flags == action->flags, flags_str == irqflags_str(flags), irqflags_str(0), irqflags_str(0x80014280)',
    '1 1 1 0x0 IRQF_SHARED|IRQF_TIMER|0x80000000',
  ],
  ['softirq.entry', where('vec_nr == 4'), 'h - vec, symname(action)', '32 blk_done_softirq'],
  ['softirq.exit', where('vec_nr == 1'), 'h - vec, symname(action)', '8 run_timer_softirq'],
  ['workqueue.create', 'pooler', 'cpu, task_nice(wq_thread)', '-1 7'],
  ['workqueue.destroy', ANY_PROCESS, 'substr(task_execname(wq_thread), 0, 9), task_nice(wq_thread)', 'kworker/u 7'],
  ['workqueue.insert', 'typist', 'symname(work_func), work->func == work_func', 'flush_to_ldisc 1'],
  [
    'workqueue.execute',
    where('work_func == &@var("flush_to_ldisc", "kernel")'),
    'work->func == work_func, task_tid(wq_thread) == tid()',
    '1 1',
  ],
];

const TASKS = [
  ['kprocess.create', 'threader', 'new_pid == pid(), new_tid == task_tid(task)', '1 1'],
  ['kprocess.start', 'threader', 'tid() != pid()', '1'],
  ['kprocess.exec', 'allocator', 'name, filename', 'execve "/no/such/program"'],
  ['kprocess.exec_complete', 'allocator', 'success, errno, retstr', '0 -2 -2 (ENOENT)'],
  [
    'kprocess.release',
    'helper',
    'pid == pid(), released_pid == pid(), released_tid == tid(), task == task_current()',
    '1 1 1 1',
  ],
  ['scheduler.balance', ANY_PROCESS, 'name', 'balance'],
  ['scheduler.tick', where('tid()'), 'name, idle', 'tick 0'],
  ['scheduler.cpu_off', 'waiter', 'name, idle, task_prev == task_current(), task_next != task_prev', 'cpu_off 0 1 1'],
  [
    'scheduler.migrate',
    where('task_execname(task) == "mover"'),
    'name, pid == task_pid(task), priority, cpu_from, cpu_to',
    'migrate 1 120 0 1',
  ],
  ['scheduler.wait_task', 'tracer', 'name, task_pid == task_pid(task), task_priority', 'wait_task 1 123'],
  [
    'scheduler.wakeup',
    where('task_execname(task) == "tracee"'),
    'name, task_pid == task_tid, task_priority, task_cpu < 2',
    'wakeup 1 123 1',
  ],
  ['scheduler.wakeup_new', 'threader', 'name, task_pid == pid(), task_tid != tid(), task_state', 'wakeup_new 1 1 0'],
  [
    'scheduler.process_fork',
    'threader',
    'name, parent_pid == pid(), child_pid == pid()',
    'process_fork 1 1',
    'process_fork 1 0',
  ],
  ['scheduler.process_exit', 'helper', 'name, pid == pid(), priority', 'process_exit 1 120'],
  [
    'scheduler.process_free',
    where('task_execname($p) == "tracee"'),
    'name, pid == task_pid($p), priority',
    'process_free 1 123',
  ],
  ['scheduler.process_wait', 'tracer', 'name, task_pid(task_parent(pid2task(pid))) == pid()', 'process_wait 1'],
  ['scheduler.signal_send', 'threader', 'name, pid == pid(), signal_number', 'signal_send 1 28'],
  [
    'scheduler.kthread_stop',
    ANY_PROCESS,
    'name, substr(task_execname($t), 0, 7), thread_pid == task_pid($t), thread_priority',
    'kthread_stop scsi_eh 1 120',
  ],
  ['scheduler.kthread_stop.return', ANY_PROCESS, 'name, return_value', 'kthread_stop 0'],
];

const SIGNALS = [
  [
    'signal.send',
    where('sig == 14 || sig == 10'),
    'sig_name, send2queue, shared, si_code',
    `SIGALRM 1 1 ${FROM_USER}`,
    `SIGUSR1 0 0 ${FROM_USER}`,
  ],
  [
    'signal.send.return',
    ANY_PROCESS,
    'name, retstr, shared, send2queue',
    'send_signal 0 0 0',
    'send_signal 0 1 0',
    'send_sigqueue 0 1 1',
  ],
  [
    'signal.send_sig_queue',
    ANY_PROCESS,
    'name, sig_name, pid_name, sig_pid > 0, sigqueue_addr < 0',
    'send_sig_queue SIGALRM signaller 1 1',
  ],
  ['signal.send_sig_queue.return', ANY_PROCESS, 'name, retstr', 'send_sig_queue 0'],
  [
    'signal.checkperm',
    'threader',
    'name, sig_name, pid_name, sig_pid == pid(), sinfo < 0, si_code',
    `checkperm SIGWINCH helper 1 1 ${FROM_USER}`,
  ],
  ['signal.checkperm.return', 'threader', 'name, retstr', 'checkperm 0'],
  ['signal.check_ignored', 'threader', 'name, sig, pid_name', 'check_ignored 28 helper'],
  [
    'signal.check_ignored.return',
    where('$sig == 28 || $sig == 10'),
    'name, $sig, retstr',
    'check_ignored 28 1',
    'check_ignored 10 0',
  ],
  ['signal.wakeup', 'killer', 'name, state_mask', 'wakeup TASK_INTERRUPTIBLE | TASK_TRACED | TASK_WAKEKILL'],
  [
    'signal.force_segv',
    ANY_PROCESS,
    'name, sig_name, pid_name, sig_pid == pid()',
    'force_segv SIGUSR2 stackless 1',
    never('force_segv SIGUSR1 signaller 1'),
  ],
  ['signal.force_segv.return', 'stackless', 'name, retstr', 'force_segv N/A'],
  ['signal.syskill', 'killer', 'name, sig_name, pid_name, task_pid(task) == sig_pid', 'syskill SIGKILL victim 1'],
  ['signal.syskill', 'nested', 'sig_pid, task != 0, "<" . pid_name . ">"', '1 1 <nested>', '2 0 <>'],
  ['signal.syskill.return', 'nested', 'name, retstr', 'syskill 0', 'syskill -3 (ESRCH)'],
  ...['signal.systkill', 'signal.sys_tkill'].flatMap((point) => [
    [point, 'signaller', 'name, sig, sig_name, pid_name, sig_pid == tid()', 'systkill 10 SIGUSR1 signaller 1'],
    [`${point}.return`, 'signaller', 'name, retstr', 'systkill 0'],
  ]),
  ...['signal.systgkill', 'signal.sys_tgkill'].flatMap((point) => [
    [point, 'threader', 'name, sig, pid_name, tgid == pid(), task_tid(task) == sig_pid', 'systgkill 28 helper 1 1'],
    [`${point}.return`, 'threader', 'name, retstr', 'systgkill 0'],
  ]),
  ['signal.pending', 'signaller', 'name, sigset_add > 0, sigset_size', 'pending 1 8'],
  ['signal.pending.return', 'signaller', 'name, retstr', 'pending 0'],
  ['signal.procmask', 'signaller', 'name, how, sigset_mask_str(sigset), oldsigset_addr', 'procmask 0 14 0'],
  ['signal.procmask.return', 'signaller', 'name, retstr', 'procmask 0'],
  [
    'signal.do_action',
    'stackless',
    'name, sig, sa_handler == get_sa_handler(sigact_addr), sa_mask, oldsigact_addr',
    'do_action 12 1 0 0',
  ],
  ['signal.do_action.return', 'stackless', 'name, retstr', 'do_action 0'],
  [
    'signal.handle',
    'signaller',
    'name, sig_code, sig_mode, sigset_mask_str(kernel_long(oldset_addr)), syscall_name(@cast(regs, "pt_regs", "kernel")->orig_ax)',
    'handle -6 User Mode Signal 14 tkill',
  ],
  ['signal.handle.return', ANY_PROCESS, 'name, sig_name, retstr', 'handle SIGUSR1 0', 'handle SIGUSR2 -14 (EFAULT)'],
  ['signal.flush', ANY_PROCESS, 'name, pid_name, sig_pid == pid(), task == task_current()', 'flush md9_raid1 1 1'],
];

const TERMINALS = [
  ['tty.init', 'typist', 'driver_name, name, "<" . module . ">"', 'pty_master ptm <>'],
  [
    'tty.open',
    'typist',
    'inode_number - strtol(file_name, 10), inode_state, file_mode & 3, file_flags & 0403',
    '3 0 3 258',
  ],
  ['tty.release', 'typist', 'file_name, file_flags & 3, inode_flags == $inode->i_flags', 'ptmx 2 1'],
  ['tty.ioctl', 'typist', 'isdigit(name), cmd, user_ushort(arg)', `1 ${0x5414} 24`],
  ['tty.poll', 'typist', 'isdigit(file_name), wait_key & 4', '1 4'],
  ['tty.write', 'typist', 'file_name, driver_name, nr, text_str(buffer)', 'ptmx pty_master 3 hi\\n'],
  [
    'tty.receive',
    ANY_PROCESS,
    'name, driver_name, count, text_str(cp . fp), index == $tty->index',
    'pts pty_slave 3 hi\\n 1',
  ],
  ['tty.register', ANY_PROCESS, 'driver_name, name, module, index', 'ttyprintk ttyprintk ttyprintk 0'],
  ['tty.unregister', ANY_PROCESS, 'driver_name, name, module, index', 'ttyprintk ttyprintk ttyprintk 0'],
];

const FILES = [
  ['vfs.open', 'cacher', 'name, pathname, cred == task_current()->cred', 'vfs.open /dev/sda 1'],
  ['vfs.open.return', 'cacher', 'pathname, ret, error', '/dev/sda 0 0'],
  [
    'vfs.read',
    'namer',
    'pathname == sprintf("socket:[%d]", ino) ? "socket" : substr(pathname, 0, 12)',
    'socket',
    'anon_inode:[',
    '/memfd:note',
    'uts:[4026531',
  ],
  ['vfs.read.return', 'cacher', 'substr(pathname, 0, 6), ret, retstr, bytes_read, error_str', 'pipe:[ -9 -9 0 EBADF'],
  [
    'vfs.write',
    'cacher',
    'inode_path(__file_inode(file)), __file_filename(file), dev, ino, real_mount(file->f_path->mnt) + @module_offsetof("kernel", "mount", mnt) == file->f_path->mnt',
    `${DATA_FILE} data ${1 << 20} ${INODE} 1`,
  ],
  ['vfs.write.return', 'cacher', 'bytes_to_write, bytes_written, kernel_long(pos)', '100 100 12388'],
  ['vfs.readv', 'scatterer', 'name, vlen, bytes_to_read', 'vfs.readv 2 7'],
  ['vfs.writev', 'scatterer', 'name, vlen, bytes_to_write', 'vfs.writev 2 7'],
  ['vfs.writev.return', 'scatterer', 'bytes_to_write, bytes_written', '7 7'],
  ['vfs.do_sync_read', 'cacher', 'name, pos, len, size, units', 'do_sync_read 12288 70 70 bytes'],
  ['vfs.do_sync_read.return', 'cacher', 'name, size', 'do_sync_read 70'],
  ['vfs.do_sync_write', 'cacher', 'name, pos, len', 'do_sync_write 12288 100'],
  ['vfs.do_sync_write.return', 'cacher', 'name, size', 'do_sync_write 100'],
  ['vfs.add_to_page_cache', 'cacher', 'devname, argstr, size == nrpages, units', `ram0 ${INODE}, 3 1 pages`],
  ['vfs.add_to_page_cache.return', 'cacher', 'devname, index, retstr, size', 'ram0 3 0 1'],
  ['vfs.remove_from_page_cache', 'cacher', 'devname, ino, index, __page_index($folio)', `ram0 ${INODE} 3 3`],
  ['vfs.remove_from_page_cache.return', 'cacher', 'devname, ino, index', `ram0 ${INODE} 3`],
  ['vfs.do_mpage_readpage', 'cacher', 'name, index, size', 'do_mpage_readpage 200 1'],
  ['vfs.__set_page_dirty_buffers', 'cacher', 'dev, devname, ino, index, size', `${1 << 20} ram0 ${INODE} 2 1`],
  [
    'generic.fop.llseek',
    'cacher',
    'name, ino, offset, whence_str, maxbyte > 0',
    `generic_file_llseek ${INODE} 5 SEEK_CUR 1`,
  ],
  ['generic.fop.llseek.return', 'cacher', 'argstr, retstr, error_str', '-9, 0 -22 EINVAL'],
  ['generic.fop.read_iter', 'cacher', 'devname, pos, count, size, buf > 0 && buf % 4096 == 0', 'ram0 12288 70 70 1'],
  ['generic.fop.read_iter.return', 'cacher', 'name, bytes_read, size', 'generic_file_read_iter 70 70'],
  ['generic.fop.write_iter', 'cacher', 'devname, pos, count, buf > 0 && buf % 4096 == 0', 'ram0 12288 100 1'],
  ['generic.fop.write_iter.return', 'cacher', 'name, size', 'generic_file_write_iter 100'],
  ['generic.fop.mmap', 'cacher', 'ino, vm_start, vm_end - vm_start, vm_flags & 0xf', `${INODE} ${0x60000000} 4096 11`],
  ['generic.fop.mmap.return', 'cacher', 'name, retstr', 'generic_file_mmap 0'],
  ['generic.fop.open', 'creator', 'name, filename, flag & 3, size', 'generic_file_open created 1 0'],
  ['generic.fop.open.return', 'creator', 'filename, retstr', 'created 0'],
  ['generic.fop.splice_read', 'cacher', 'dev_major, dev_minor, len, flags', '1 0 30 4'],
  ['generic.fop.splice_read.return', 'cacher', 'name, size', 'generic_file_splice_read 30'],
  ['generic.fop.splice_write', 'cacher', 'pathname, len', '/dev/sda 30'],
  ['generic.fop.splice_write.return', 'cacher', 'name, size', 'generic_file_splice_write 30'],
];

const MEMORY = [
  ['vm.pagefault.return', 'toucher', 'name, vm_fault_contains(fault_type, VM_FAULT_MINOR)', 'pagefault 1'],
  [
    'vm.write_shared',
    'copier',
    `name, address - ${COPIED}`,
    'write_shared 0',
    'write_shared 4096',
    'write_shared 8192',
  ],
  [
    'vm.write_shared_copy',
    'copier',
    `name, address - ${COPIED}, zero`,
    'write_shared_copy 0 1',
    'write_shared_copy 4096 0',
    never('write_shared_copy 8192 0'),
  ],
  ['vm.mmap', 'allocator', 'name, address, length', `mmap ${COPIED} ${5 * 4096}`],
  ['vm.brk', 'scatterer', 'name, address % 4096, length', `brk 0 ${16 * 4096}`],
  ['vm.oom_kill', ANY_PROCESS, 'name, task_execname(task)', 'oom_kill glutton'],
  [
    'vm.kmalloc',
    'allocator',
    'name, caller_function, bytes_req, bytes_alloc, gfp_flag_name',
    'kmalloc alloc_pipe_info 640 1024 __GFP_IO | __GFP_FS | __GFP_ZERO | __GFP_DIRECT_RECLAIM | __GFP_KSWAPD_RECLAIM | __GFP_ACCOUNT',
  ],
  ['vm.kfree', 'allocator', 'name, caller_function, ptr < 0, call_site < 0', 'kfree free_pipe_info 1 1'],
  ['vm.kmalloc_node', 'scanner', 'name, $node, @try(addr_to_node(ptr), -1)', 'kmalloc_node 0 0'],
  [
    'vm.kmem_cache_alloc',
    'allocator',
    'name, bytes_req, bytes_alloc, gfp_flags, gfp_flag_name',
    'kmem_cache_alloc 4096 4096 3264 GFP_KERNEL',
  ],
  ['vm.kmem_cache_alloc_node', 'allocator', 'name, caller_function, $node', 'kmem_cache_alloc_node perf_event_alloc 0'],
  ['vm.kmem_cache_free', 'allocator', 'name, caller_function, ptr < 0', 'kmem_cache_free destroy_inode 1'],
];

const OBSERVED = [...GENERAL, ...BLOCKS, ...DEFERRED, ...TASKS, ...SIGNALS, ...TERMINALS, ...FILES, ...MEMORY];

/** The aliases that take another function or structure in Linux 6.12 than in 6.1. */
const CHANGED =
  /^(workqueue.destroy|scsi.ioexecute|signal.handle$|vm.write_shared_copy|generic.fop.(read_iter|splice_read)$|vfs.add_to_page_cache.return|scheduler.(tick|balance))/;
const OBSERVED_ON_LATER_KERNELS = OBSERVED.filter((row) => GENERAL.includes(row) || CHANGED.test(row[0]));

module.exports = { OBSERVED, OBSERVED_ON_LATER_KERNELS };
