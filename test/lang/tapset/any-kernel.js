// The library against a real kernel. These run on each of Debian's.
const { expect } = require('chai');
const { execFileSync } = require('node:child_process');
const path = require('node:path');
const { aliases, functions } = require('./library');
const {
  DATA_FILE,
  WORKLOAD,
  build,
  linesOf,
  loadModule,
  moduleFile,
  runWorkload,
  start,
  useDevices,
} = require('./running');

const ANY_PROCESS = '';
/** They are refused in any other code. test/product/go runs them. */
const ONLY_IN_GO = ['goid', 'go_result'];

/** A probe point, the part of the workload to watch, what to print, and a line that must then appear. */
const OBSERVED = [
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
  ['netdev.transmit', 'datagrams', 'dev_name, length', 'lo 1042'],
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

const probeOf = ([point, part, values], index) =>
  `probe ${point} { if (${part === ANY_PROCESS ? 1 : `execname() == "${part}"`}) printdln(" ", ${index}, ${values}) }`;

function callOf({ name, parameters, type }) {
  const call = `${name}(${parameters.map((parameter) => (parameter.type === 'string' ? '"s"' : 'pid()'))})`;
  return type ? `print(${call})` : call;
}

/** The kernel's imitation of a disk is asked what it is. Some kernels have its checksums built in. */
function scanScsiDisk() {
  const names = ['crypto/crct10dif_common', 'lib/crc-t10dif', 'drivers/scsi/scsi_debug'].filter(moduleFile);
  for (const name of names) loadModule(name);
  execFileSync('busybox', ['rmmod', ...names.map((name) => path.basename(name).replace('-', '_')).reverse()]);
}

function onAnyKernel() {
  describe('the tapset library', function () {
    this.timeout(600_000);
    useDevices();
    before(() => {
      loadModule('drivers/scsi/scsi_common');
      loadModule('drivers/scsi/scsi_mod', 'scan=sync');
    });
    after(() => execFileSync('busybox', ['rmmod', 'scsi_mod', 'scsi_common']));

    it('has only functions that compile', async () => {
      const text = functions()
        .filter(({ name }) => !ONLY_IN_GO.includes(name))
        .map((each) => `probe kernel.function("vfs_read").return { ${callOf(each)} }`);
      await build({ file: 'functions.stp', text: text.join('\n') });
    });

    it('has only aliases that exist here, with all their variables', async () => {
      const text = aliases().map(({ name, variables }) => `probe ${name} { println(${['""', ...variables]}) }`);
      await build({ file: 'aliases.stp', text: text.join('\n') });
    });

    describe('under a workload', () => {
      let lines;
      before(async () => {
        const run = await start({ file: 'observed.stp', text: OBSERVED.map(probeOf).join('\n') });
        await runWorkload();
        scanScsiDisk();
        lines = linesOf(await run.stop());
      });

      OBSERVED.forEach(([point, , values, line], index) =>
        it(`${point} gives ${values}`, () =>
          expect(lines.filter((each) => each.startsWith(`${index} `))).to.include(`${index} ${line}`)),
      );
    });
  });
}

module.exports = { onAnyKernel };
