// Calls of the library that need no kernel, each with the text of its value.
const r = String.raw;

const VALUES = {
  strings: [
    ['strlen("four")', 4],
    ['substr("abcdef", 2, 3)', 'cde'],
    ['substr("abc", -1, 2), substr("abc", 1, -1), substr("abc", 3, 1), substr("abc", 1, 99)', '   bc'],
    ['stringat("abc", 1)', 98],
    ['strpos("abcabc", "ca")', 2],
    ['isinstr("abc", "bc"), isinstr("abc", "cb"), isinstr("", "")', '1 0 1'],
    ['isdigit("7a"), isdigit("a7"), isdigit("")', '1 0 0'],
    ['str_replace("a-b--c", "-", "--"), str_replace("abc", "", "x"), str_replace("aaa", "aa", "")', 'a--b----c abc a'],
    ['strtol("-42x", 10), strtol("0xfF", 16), strtol("0x10", 0), strtol("017", 0), strtol("12", 2)', '-42 255 16 15 1'],
    ['tokenize(",a,,b c", ","), tokenize(", "), tokenize("", ","), strlen(tokenize(","))', 'a b c 0'],
  ],
  quoting: [
    [r`text_str("a\tb\"\\\001\377")`, r`a\tb\"\\\001\377`],
    [r`string_quoted("\303\251\n")`, r`"\u00E9\n"`],
    [
      'text_strn("abcdefghij", 8, 1), text_strn("abcdefghij", 4, 0), text_strn("abcdef", 8, 1)',
      '"abc"... abcd "abcdef"',
    ],
    [r`text_strn("abc", 2, 1), text_strn("abcd", 2, 1), text_strn("a\nbcdefg", 7, 1)`, '"abc" ""... "a"...'],
  ],
  dates: [
    ['ctime(951782400)', 'Tue Feb 29 00:00:00 2000'],
    ['ctime(-1)', 'Wed Dec 31 23:59:59 1969'],
    ['msecs_to_string(61005), usecs_to_string(1000002), nsecs_to_string(3)', '1m1.005s 0m1.000002s 0m0.000000003s'],
    ['cputime_to_string(1500000000), cputime_to_usecs(5000)', '0m1.500s 5'],
  ],
  numbers: [
    [
      'sprintf("%x %x %x", htons(0x1234), ntohl(0x12345678), htonll(0x0102030405060788))',
      '3412 78563412 8807060504030201',
    ],
    ['MKDEV(8, 1), MAJOR(0x800001), MINOR(0x800001), usrdev2kerndev(0x100801) == MKDEV(8, 257)', '8388609 8 1 1'],
    [
      'bytes_to_string(1023), bytes_to_string(1536), bytes_to_string(20 << 20), pages_to_string(128)',
      ' 1023 1.50K 20.0M  512K',
    ],
    [
      'bytes_to_string(0), bytes_to_string(1024), bytes_to_string(5 << 40), bytes_to_string(-7)',
      '    0 1.00K 5120G    -7',
    ],
    ['randint(1), randint(0)', '0 0'],
    [
      'vm_fault_contains(4, VM_FAULT_MAJOR), vm_fault_contains(4, VM_FAULT_MINOR), vm_fault_contains(0x100, VM_FAULT_MINOR)',
      '1 0 1',
    ],
  ],
  names: [
    [
      'errno_str(-2), errno_str(133), errno_str(512), errno_str(524), errno_str(999)',
      'ENOENT EHWPOISON ERESTARTSYS ENOTSUPP E#999',
    ],
    ['errno_p(-13), errno_p(0), errno_p(-4000), errno_p(41), errno_p(58)', '13 0 0 0 0'],
    ['errno_str(41), errno_str(42), errno_str(57), errno_str(58), errno_str(59)', 'E#41 ENOMSG EBADSLT E#58 EBFONT'],
    ['return_str(1, -2), return_str(1, -4000), return_str(2, 0), return_str(3, 8)', '-2 (ENOENT) -4000 0x0 010'],
    [
      'rlimit_from_str("RLIMIT_CPU"), rlimit_from_str("RLIMIT_NOFILE"), rlimit_from_str("RLIMIT_RTTIME"), rlimit_from_str("RLIMIT_")',
      '0 7 15 -1',
    ],
    [
      'signal_str(9), signal_str(17), signal_str(34), signal_str(0) == "", signal_str(65) == ""',
      'KILL CHLD RTMIN+2 1 1',
    ],
    ['_signal_name(9), _signal_name(34), _signal_name(0)', 'SIGKILL SIGRTMIN+2 0x0'],
    ['sigset_mask_str(0x102), sigset_mask_str(1 << 63), sigset_mask_str(0) == ""', '2,9 64 1'],
    ['errno_str(0) == "", argv_1 == "", argv_32 == ""', '1 1 1'],
    ['ip_ntop(0x0100007f), format_ipaddr(0x0201a8c0, 2)', '127.0.0.1 192.168.1.2'],
    [
      'sock_prot_num2str(17), sock_prot_str2num("SCTP"), sock_fam_num2str(99), sock_fam_str2num("INET")',
      'UDP 132 UNDEF 2',
    ],
    [
      'sock_state_num2str(3), sock_state_str2num("X"), sock_type_num2str(1), sock_type_str2num("RAW")',
      'CONNECTED -1 STREAM 3',
    ],
    ['tcp_sockstate_str(10), tcp_sockopt_str(3), bio_rw_str(0x801), bio_rw_str(0)', 'TCP_LISTEN TCP_CORK W R'],
    ['describe_data_direction(2), describe_device_state(2)', 'FROM_DEVICE RUNNING'],
  ],
  depths: [
    ['indent_depth(1), indent_depth(2), thread_indent_depth(1), indent_depth(-2), indent_depth(-1)', '0 2 0 2 0'],
  ],
  actions: [
    [
      'sa_flags_str(0x14000004), sa_handler_str(0), sa_handler_str(1), sa_handler_str(-1), sa_handler_str(64)',
      'SIGINFO|RESTART|RESTORER default ignored error 0x40',
    ],
  ],
  session: [
    ['stp_pid() == pid(), is_myproc(), probe_type(), registers_valid()', '1 1 begin_end 0'],
    ['remote_id(), remote_uri() == "", arch_bytes(), @try(register("rax"), -1)', '-1 1 8 -1'],
    ['ns_pid() == pid(), ns_tid() == tid(), ns_ppid() == ppid(), ns_pgrp() == pgrp(), ns_uid() == uid()', '1 1 1 1 1'],
    ['env_var("PATH") != "", env_var("") == "", cmdline_arg(-1) == "", cmdline_str() != ""', '1 1 1 1'],
    [r`sprint_loadavg() =~ "^([0-9]+[.][0-9][0-9][ \n]){3}$", @try(get_loadavg_index(3), -1)`, '1 -1'],
    ['get_loadavg_index(0) == strtol(sprint_loadavg(), 10)', '1'],
    ['HZ() >= 100 && HZ() <= 1000, jiffies() > 0', '1 1'],
  ],
  'unreadable memory': [
    [
      'user_string(8, "none"), user_string_quoted(0), kernel_string_quoted(8), user_string_nofault(8) == ""',
      'none 0x0 0x8 1',
    ],
    ['user_string_n_quoted(8, 4), user_string_n_quoted(8, 4, 9), user_buffer_quoted(0, 1, 9)', '0x8 0x8 0x0'],
    ['user_string_utf16(8, "a"), user_string2_utf32(8, "b"), kernel_string_utf32(8, "c")', 'a b c'],
    [
      'user_string_quoted_utf16(8), kernel_string_quoted_utf32(8), kernel_or_user_string_quoted_utf16(8)',
      '0x8 0x8 0x8',
    ],
    ...'char short ushort int long ulong int8 uint8 int16 uint16 int32 uint32 int64 uint64'
      .split(' ')
      .map((type) => [`user_${type}(8), @try(user_${type}_error(8), -1)`, '0 -1']),
  ],
};

module.exports = { VALUES };
