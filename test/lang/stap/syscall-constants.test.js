const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { CONSTANTS, namedValuesOf } = require('../../../dist/lang/stap/points/syscall-aliases/constants');
const { needing, file } = require('../../helpers/needs');
const { STAP } = require('./run-script');

const HEADERS = ['kernel', 'libc'].map((name) => path.join(__dirname, `fixtures/${name}-constants.h`));

const constants = Object.entries(CONSTANTS).flatMap(([func, list]) =>
  namedValuesOf(list).map(({ name, value }) => ({ func, name: list.prefix + name, value })),
);

/** What a script prints for each expression. */
function textsOf(expressions, ...options) {
  const input = `probe begin { ${expressions.map((each) => `println(${each})`).join('\n')} exit() }`;
  return execFileSync(process.execPath, [STAP, ...options, '-'], { input, encoding: 'utf8' })
    .split('\n')
    .slice(0, -1);
}

describe('the constants of system calls', function () {
  this.timeout(60_000);

  needing(file('/usr/include/linux/fcntl.h', 'linux-libc-dev')).it('have the values of the installed headers', () => {
    let left = constants;
    for (const header of HEADERS) {
      const source = fs.readFileSync(header, 'utf8');
      const words = new Set(execFileSync('cc', ['-E', '-dD', '-P', '-xc', header], { encoding: 'utf8' }).match(/\w+/g));
      const checks = left
        .filter(({ name }) => words.has(name))
        .map(
          ({ name, value }) => `_Static_assert((${name}) == ${value}L || (unsigned)(${name}) == ${value}L, "${name}");`,
        );
      execFileSync('cc', ['-fsyntax-only', '-w', '-xc', '-'], { input: source + checks.join('\n') });
      left = left.filter(({ name }) => !words.has(name));
    }
    // Headers of Linux 6.1 lack the newest.
    expect(left.length, left.map(({ name }) => name).join()).to.be.below(50);
  });

  it('are each shown by name', () => {
    const texts = textsOf(constants.map(({ func, value }) => `${func}(${value})`));
    expect(texts).to.eql(constants.map(({ name }) => name));
  });

  const shows = (cases, ...options) => expect(textsOf(Object.keys(cases), ...options)).to.eql(Object.values(cases));

  it("are put together by SystemTap's helpers, with a number for what has no name", () =>
    shows({
      '_sys_open_flag_str(0)': 'O_RDONLY',
      '_sys_open_flag_str(0x40080241)': 'O_WRONLY|O_CREAT|O_TRUNC|O_CLOEXEC|0x40000000',
      '_sys_pipe2_flag_str(0)': '0x0',
      '_mmap_flags(0x63)': 'MAP_SHARED_VALIDATE|MAP_ANONYMOUS|MAP_32BIT',
      '_mprotect_prot_str(0x1000015)': 'PROT_READ|PROT_EXEC|PROT_GROWSDOWN|0x10',
      '_wait4_opt_str(__int32(0x80000001))': 'WNOHANG|__WCLONE',
      '_fcntl_cmd_str(13)': '0xd',
      '_fcntl_cmd_str(-1)': '0xffffffffffffffff',
      '_sock_protocol_str(2, 3)': '3',
      '_sock_protocol_str(1, 6)': '6',
      '_futex_op_str(0x189)': 'FUTEX_WAIT_BITSET_PRIVATE|FUTEX_CLOCK_REALTIME',
      '_futex_op_str(0x8e)': '0x8e',
      '__fork_flags(17)': 'SIGCHLD',
      '_dfd_str(-100) . _dfd_str(3)': 'AT_FDCWD3',
      '_mknod_mode_str(0644)': '0644',
      '_swapon_flags_str(0x8005)': 'SWAP_FLAG_PREFER|5',
      '_quotactl_cmd_str(0x80000701)': 'Q_GETQUOTA|GRPQUOTA',
      '_stp_ioprio_value_str(0x4003)': 'IOPRIO_CLASS_BE|3',
      '_stp_msgctl_cmd_str(0x102)': 'IPC_64|IPC_STAT',
      '_stp_sigmask_str(0) . _stp_sigmask_str(0x102)': '[EMPTY][SIGINT|SIGKILL]',
      '_wait_status_str(9)': 'WTERMSIG=SIGKILL',
      '_wait_status_str(0x4057f)': 'WSTOPSIG=SIGTRAP | PTRACE_EVENT_EXEC << 8',
      '_adjtimex_return_str(5)': '5 (TIME_ERROR)',
      '_struct_sockaddr_u(0, 16) . _struct_timespec_u(0, 1) . __get_argv(0, 0)': 'NULLNULL[]',
    }));

  it('are numbers, and not parts of names, where MAXSTRINGLEN cuts their list', () =>
    shows(
      { '_fcntl_cmd_str(2)': 'F_SETFD', '_fcntl_cmd_str(3)': '0x3', '_msg_flags_str(9)': 'MSG_OOB|0x8' },
      '-DMAXSTRINGLEN=22',
    ));
});
