// The families that see packets and sockets, under fixtures/packets.c.
const { expect } = require('chai');
const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');
const { BRIDGE_MODULES, duringWorkload, itGives, probeOf, rowsToRun, useModules } = require('./network');
const { linesOf, start } = require('./running');

const WORKLOAD = compile('lang/tapset/fixtures/packets.c', ['-O1', '-static']);
const FIREWALL = ['netfilter/x_tables', 'ipv4/netfilter/ip_tables', 'ipv4/netfilter/iptable_filter'];
const FIREWALL6 = ['ipv6/netfilter/ip6_tables', 'ipv6/netfilter/ip6table_filter'];

/** How often the workload does each thing. */
const ROUNDS = 3;
const MOST_SEGMENTS_A_HIT = 45;
const v6 = (network, host) => `fd0${network}:${'0000:'.repeat(6)}000${host}`;

/** Each packet's way in, way out, source, destination and length, at each stage. The port 5002 passes a firewall. */
const STAGES = [
  ['ipv4', (network, host) => `10.${network}.0.${host}`, 32],
  ['ipv6', v6, 52],
].flatMap(([family, address, length]) => {
  const [local, forwarded] = [address(1, 1), address(2, 2)].map((to) => `${address(1, 2)} ${to}`);
  const sent = `${address(1, 1)} ${address(1, 2)}`;
  return [
    `pre_routing near0> ${local}`,
    `local_in near0> ${local}`,
    `pre_routing near0> ${forwarded}`,
    `forward near0>far0 ${forwarded}`,
    `post_routing near0>far0 ${forwarded}`,
    `local_out >near0 ${sent}`,
    `post_routing >near0 ${sent}`,
  ].flatMap((way) => [5001, 5002].map((port) => `${family} netfilter.ip.${way} ${port} ${length}`));
});

const AT_EACH_STAGE = `probe netfilter.ip.* {
  if (sport == 7000 && (dport == 5001 || dport == 5002) && protocol == ipproto_udp)
    printdln(" ", pf, pn(), indev_name . ">" . outdev_name, saddr, daddr, dport, length)
}`;

const COUNTERS = {
  ipmib:
    'InReceives InNoRoutes InAddrErrors InUnknownProtos InDiscards ForwDatagrams OutRequests ReasmTimeout ReasmReqds FragOKs FragFails',
  tcpmib: 'ActiveOpens AttemptFails CurrEstab EstabResets InSegs OutRsts OutSegs PassiveOpens RetransSegs',
  linuxmib: 'DelayedACKs ListenOverflows ListenDrops TCPMemoryPressures',
};
const COUNTER_NAMES = Object.values(COUNTERS).flatMap((names) => names.split(' '));

/** Each probe on a counter adds to it, and these three have one in the table below. */
const UNOBSERVED_COUNTERS = Object.entries(COUNTERS)
  .flatMap(([family, names]) => names.split(' ').map((name) => `${family}.${name}`))
  .filter((name) => !/InNoRoutes|ActiveOpens|CurrEstab/.test(name));

/** The filters leave out what earlier tests may have left on 127.0.0.1, and give a key that the library's own would not. */
const COUNTING = `
  function ipmib_filter_key:long(skb:long, op:long, is_local:long) { return ipmib_local_addr(skb, is_local) == 0x7f000001 ? 0 : 5 }
  function tcpmib_filter_key:long(sk:long, op:long) { return tcpmib_local_addr(sk) == 0x7f000001 ? 0 : 5 }
  function linuxmib_filter_key:long(sk:long, op:long) { return tcpmib_filter_key(sk, op) }
  probe ${UNOBSERVED_COUNTERS} {}
  probe end { ${COUNTER_NAMES.map((name) => `println("${name} ", ${name}[5])`).join('; ')} }`;

const ARP = 'pf, indev_name . ">" . outdev_name, ar_op, ar_sha, ar_sip, ar_tha, ar_tip, ar_hrd, ar_pro, ar_hln, ar_pln';
const QUESTION = '1 02:00:00:00:00:07 10.3.0.2 00:00:00:00:00:00 10.3.0.1 1 2048 6 4';
const SOCKET = 'name, sock_fam_num2str(family), protocol, type, state, size';

const ROWS = [
  ['netfilter.ipv4.local_in', 'family, dport, length', '2 5003 52'],
  ['netfilter.ipv4.local_in', 'dport, syn, ack, psh, rst, fin, urg', '4321 1 0 0 0 0 0', '4321 0 1 1 0 0 0'],
  ['netfilter.ipv4.local_in', 'length, substr(data_str, strlen(data_str) - 10, 10)', '61 in a page"'],
  [
    'netfilter.ipv4.forward',
    'substr(data_hex, 0, 20), substr(data_hex, 40, 30)',
    '45000020000000003f11 1b581389000c000070696e67',
  ],
  [
    'netfilter.arp.*',
    `pn(), ${ARP}`,
    `netfilter.arp.in arp bridge0> ${QUESTION}`,
    `netfilter.arp.forward arp port0>port1 ${QUESTION}`,
    'netfilter.arp.out arp >bridge0 2 02:00:00:00:00:01 10.3.0.1 02:00:00:00:00:07 10.3.0.2 1 2048 6 4',
  ],
  [
    'netfilter.bridge.*',
    'pn(), indev_name . ">" . outdev_name, protocol, length',
    ...['pre_routing port0>', 'forward port0>port1', 'post_routing >port1', 'local_in port0>', 'local_out >port0'].map(
      (way) => `netfilter.bridge.${way} 2054 28`,
    ),
    'netfilter.bridge.local_out >port0 66 38',
  ],
  [
    'netfilter.bridge.local_in',
    'protocol == llcproto_stp, br_type, br_flags, br_rmac, br_cost, br_mac, br_poid, br_msg, br_max, br_htime, br_fd',
    '1 0 1 02:00:00:00:00:05 19 02:00:00:00:00:07 32769 256 5120 512 3840',
  ],
  [
    'ipmib.InNoRoutes',
    'key, op, ip_ntop(htonl(ipmib_remote_addr(skb, 0))), ipmib_get_proto(skb), ipmib_tcp_remote_port(skb, 0), ipmib_tcp_local_port(skb, 0)',
    '5 1 10.1.0.2 17 7000 1',
  ],
  [
    'tcpmib.ActiveOpens',
    'ip_ntop(htonl(tcpmib_remote_addr(sk))), tcpmib_remote_port(sk), tcp_get_info_snd_cwnd(sk), tcp_get_info_rto(sk), tcp_ts_get_info_snd_ssthresh(sk)',
    '127.0.0.9 4321 10 1000000 2147483647',
  ],
  ['tcpmib.CurrEstab', 'tcpmib_local_port(sk), tcpmib_get_state(sk), op', '4321 3 1', '4321 1 -1'],
  [
    'tcp.{ipv4,ipv6}.receive',
    'name, family, saddr, daddr, dport, syn',
    'tcp.ipv4.receive 2 127.0.0.7 127.0.0.9 4321 1',
    `tcp.ipv6.receive 10 ${v6(2, 1)} ${v6(1, 1)} 4321 1`,
  ],
  [
    'tcp.{ipv4,ipv6}.setsockopt',
    'name, family, level, optstr',
    'tcp.ipv4.setsockopt 2 6 TCP_NODELAY',
    'tcp.ipv6.setsockopt 10 41 IPV6_TCLASS',
  ],
  ['tcp.{ipv4,ipv6}.setsockopt.return', 'name, ret', 'tcp.ipv4.setsockopt 0', 'tcp.ipv6.setsockopt 0'],
  [
    'tcp.{sendmsg,recvmsg}',
    'name, saddr, sport, size',
    'tcp.sendmsg 127.0.0.9 4321 5',
    'tcp.recvmsg 127.0.0.9 4321 100',
  ],
  ['tcp.sendmsg.return', 'size', '9'],
  ['tcp.disconnect', 'saddr, daddr, dport, tcp_ts_get_info_rcv_mss(sock)', '127.0.0.7 127.0.0.9 4321 536'],
  ['tcp.disconnect.return', 'ret', '0'],
  [
    'udp.{sendmsg.return,recvmsg,recvmsg.return}',
    'name, saddr, sport, size',
    ...['sendmsg 127.0.0.9 4321 4', 'recvmsg 127.0.0.9 4321 50', 'recvmsg 127.0.0.9 4321 4'].map(
      (line) => `udp.${line}`,
    ),
  ],
  ['udp.disconnect, udp.disconnect.return', 'daddr, dport', '127.0.0.9 4321', '0.0.0.0 0'],
  [
    'socket.{aio_read,aio_write,readv,writev,sendmsg,recvmsg}',
    SOCKET,
    ...Object.entries({ aio_read: 100, aio_write: 9, readv: 20, writev: 5, sendmsg: 9, recvmsg: 100 }).map(
      ([name, size]) => `socket.${name} INET 6 1 3 ${size}`,
    ),
  ],
  [
    'socket.{aio_read,aio_write,readv,writev}.return',
    `${SOCKET}, success`,
    ...Object.entries({ aio_read: 9, aio_write: 9, readv: 5, writev: 5 }).map(
      ([name, size]) => `socket.${name}.return INET6 6 1 3 ${size} 1`,
    ),
    'socket.aio_read.return INET 6 1 3 -104 0',
  ],
  [
    'socket.create, socket.create.return',
    'name, family, type, requester',
    'socket.create 10 2 0',
    'socket.create.return 10 2 0',
  ],
  ['socket.close', 'family, protocol, type', '2 17 2'],
  ['socket.close.return', 'name', 'socket.close.return'],
  [
    'netdev.{open,close,register,unregister,get_stats}',
    'pn(), dev_name',
    ...['open', 'close', 'register', 'unregister', 'get_stats'].map((name) => `netdev.${name} spare0`),
  ],
  ['netdev.change_rx_flag', 'dev_name, flags', 'spare0 256', 'spare0 512', 'spare0 4096'],
  ['netdev.set_promiscuity', 'dev_name, enable, disable, inc', 'spare0 1 0 1'],
  ['netdev.change_mtu', 'dev_name, old_mtu, new_mtu', 'spare0 1500 1400'],
  ['netdev.ioctl', 'cmd, arg', `${0x8922} spare0`],
  [
    'netdev.{receive,rx,hard_transmit}',
    'pn(), dev_name, ntohs(protocol), length',
    'netdev.receive near0 2048 32',
    'netdev.rx lo 2048 32',
    'netdev.hard_transmit far0 2048 32',
  ],
];

const OBSERVED = rowsToRun(
  ROWS,
  /mib\.|^netfilter\.(arp|bridge\.local_in)|^tcp\..*receive$|^socket\..*v}\.return|^netdev\.change_rx_flag/,
);

/** The kernel's own counters in the workload's namespace, as the aliases define them. */
function kernelCounters(pid) {
  const lines = ['snmp', 'netstat'].flatMap((file) => linesOf(fs.readFileSync(`/proc/${pid}/net/${file}`, 'utf8')));
  const of = (group) => {
    const [names, values] = lines.filter((line) => line.startsWith(`${group}: `)).map((line) => line.split(' '));
    return Object.fromEntries(names.map((name, index) => [name, Number(values[index])]));
  };
  const ip = of('Ip');
  // Older kernels take forwarded datagrams for requests. Newer ones, which have OutTransmits, count as forwarded also
  // those that are then refused as too big.
  if ('OutTransmits' in ip) ip.ForwDatagrams -= ROUNDS;
  else ip.OutRequests -= ip.ForwDatagrams;
  return { ...of('Tcp'), ...of('TcpExt'), ...of('IpExt'), ...ip, InDiscards: ip.InHdrErrors };
}

describe('the families of packets and sockets', function () {
  this.timeout(600_000);
  useModules([...BRIDGE_MODULES, 'drivers/net/tun', ...[...FIREWALL, ...FIREWALL6].map((name) => `net/${name}`)]);

  let lines, counters, missed;
  before(async () => {
    const text = [AT_EACH_STAGE, COUNTING, ...OBSERVED.map(probeOf)].join('\n');
    const run = await start({ file: 'packets.stp', text });
    try {
      await duringWorkload(WORKLOAD, [], async (pid) => {
        counters = kernelCounters(pid);
      });
    } finally {
      lines = linesOf(await run.stop());
    }
    const places = (await run.ended).modules.flatMap((module) => module.places);
    missed = places.reduce((sum, place) => sum + place.counters.missed, 0);
  });

  it('sees each packet once at each stage, with and without a firewall', () => {
    const seen = lines.filter((line) => /^ipv[46] /.test(line));
    expect([...new Set(seen)]).to.have.members(STAGES);
    for (const stage of STAGES)
      expect(seen.filter((line) => line === stage).length, stage).to.be.within(ROUNDS - missed, ROUNDS);
  });

  for (const name of COUNTER_NAMES) {
    it(`counts ${name} as the kernel does`, () => {
      const counted = Number(lines.find((line) => line.startsWith(`${name} `)).split(' ')[1]);
      // Every connection has ended.
      if (name !== 'CurrEstab') expect(counters[name]).to.be.above(0);
      expect(counted).to.be.closeTo(counters[name], MOST_SEGMENTS_A_HIT * missed);
    });
  }

  itGives(OBSERVED, () => lines);
});
