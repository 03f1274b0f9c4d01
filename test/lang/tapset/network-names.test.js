const { expect } = require('chai');
const { STAP } = require('../stap/run-script');
const { useSandbox } = require('../../helpers/sandbox');

const VALUES = [
  [
    'sock_prot_num2str(47), sock_prot_num2str(137), sock_prot_num2str(61), sock_prot_num2str(-1)',
    'GRE MPLS-IN-IP UNDEF UNDEF',
  ],
  [
    'sock_prot_str2num("MPTCP"), sock_prot_str2num("IPV6-ICMP"), sock_prot_str2num("ICMPV6"), sock_prot_str2num("UNDEF")',
    '262 58 58 -1',
  ],
  [
    'sock_fam_num2str(30), sock_fam_str2num("XDP"), sock_type_num2str(10), sock_type_num2str(7)',
    'TIPC 44 PACKET UNDEF',
  ],
  [
    'sock_flags_num2str(0xc), msg_flags_num2str(0x4042), msg_flags_num2str(0) == ""',
    'NOSPACE|PASSCRED PEEK|DONTWAIT|NOSIGNAL 1',
  ],
  [
    'tcp_sockopt_str(18), tcp_sockopt_str(31), tcp_sockopt_str(37), tcp_sockopt_str(15)',
    'TCP_USER_TIMEOUT TCP_ULP TCP_TX_DELAY UNDEF_SOCKOPT(15)',
  ],
  [
    'tcp_ipv6_sockopt_str(26), tcp_ipv6_sockopt_str(48), tcp_ipv6_sockopt_str(75), tcp_ipv6_sockopt_str(12)',
    'IPV6_V6ONLY MCAST_MSFILTER IPV6_TRANSPARENT UNDEF_SOCKOPT(12)',
  ],
  [
    'nfsderror(0), nfsderror(htonl(30)), nfsderror(htonl(70))',
    'nfsderr 0(NFS_OK) nfsderr 30(NFSERR_ROFS) nfsderr 70(NFSERR_STALE)',
  ],
  [
    'nfsderror(htonl(10013)), nfsderror(htonl(10087)), nfsderror(htonl(500))',
    'nfsderr 10013(NFSERR_GRACE) nfsderr 10087(NFS4ERR_DELEG_REVOKED) nfsderr 500',
  ],
  [
    'nfs3_cmode(2), nfs3_cmode(9), nfs4_ctype(5), ftype(0120777), ftype(0)',
    'EXCLUSIVE Bad Value(9) NF4LNK 0120777 (ISLNK) 00 (Unknown)',
  ],
  ['format_ipaddr(1, 99)', '*unknown address family*'],
];

describe("the names of the network's constants", () => {
  const sandbox = useSandbox();

  it('are those of the headers', () => {
    const prints = VALUES.map(([calls]) => `printdln(" ", "=", ${calls})`);
    const { stdout, stderr } = sandbox.run(process.execPath, [
      STAP,
      '-e',
      `probe begin { ${prints.join(';')}; exit() }`,
    ]);
    expect(stdout.trim().split('\n'), stderr).to.eql(VALUES.map(([, line]) => `= ${line}`));
  });
});
